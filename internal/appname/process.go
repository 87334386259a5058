package appname

import (
	"cmp"
	"encoding/binary"
	"strings"

	"github.com/ttir-dds/ttir/internal/reach"
)

// Process is what an agent's host knows of a participant's process. It travels in an annex of the record:
//
//	| pid | given name | 0 | program | 0 | what a later release may add |
type Process struct {
	PID            uint32
	Given, Program string
}

// With returns the identity with what the host knows.
func (i Identity) With(p Process) Identity {
	i.PID = cmp.Or(i.PID, p.PID)
	return i.called(p.Program, Program).called(p.Given, Given)
}

// Beyond leaves out what would not change an identity, so that a record carries nothing twice.
func (p Process) Beyond(known Identity) (rest Process) {
	if known.PID == 0 {
		rest.PID = p.PID
	}
	switch best := known.With(p); {
	case best.Name == known.Name && best.Source == known.Source:
	case best.Source == Given:
		rest.Given = best.Name
	default:
		rest.Program = best.Name
	}
	return rest
}

// In returns an announcement with the process noted in it.
func (p Process) In(announcement []byte) []byte {
	var content []byte
	if p != (Process{}) {
		content = append(binary.BigEndian.AppendUint32(nil, p.PID), Clean(p.Given)+"\x00"+Clean(p.Program)...)
	}
	return reach.ProcessAnnex.In(announcement, content)
}

// ProcessOf returns what is noted in a record's announcement.
func ProcessOf(announcement []byte) Process { return readProcess(reach.ProcessAnnex.Of(announcement)) }

func readProcess(content []byte) Process {
	if len(content) < 4 {
		return Process{}
	}
	given, rest, _ := strings.Cut(string(content[4:]), "\x00")
	program, _, _ := strings.Cut(rest, "\x00")
	return Process{PID: binary.BigEndian.Uint32(content), Given: given, Program: program}
}
