package appname

import (
	"cmp"
	"encoding/binary"
	"regexp"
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

var (
	interpreter = regexp.MustCompile(`^(python[0-9.]*|java|node|ruby|perl|dotnet|mono|ld(-linux.*|-musl.*)?\.so[0-9.]*)$`)
	// These are their options.
	takesValue = regexp.MustCompile(`^(-[WX]|-cp|-classpath|--(class|module|library)-path|--add-[a-z]+|--preload|--argv0)$`)
	takesCode  = regexp.MustCompile(`^(-|-[A-Za-z]{0,3}[ceE]|-p|--eval|--print)$`)
)

// IsInterpreter reports whether a program only runs another, whose name says more.
func IsInterpreter(program string) bool { return interpreter.MatchString(program) }

// ProgramOf returns the program that a command line runs. For an interpreter that is its script, module or class.
func ProgramOf(argv []string) string {
	if len(argv) == 0 {
		return ""
	}
	program := baseName(argv[0])
	for i := 1; i < len(argv) && IsInterpreter(program); i++ {
		switch argument := argv[i]; {
		case takesValue.MatchString(argument):
			i++
		case takesCode.MatchString(argument): // Code is no name, and may hold a secret.
			return Clean(program)
		case !strings.HasPrefix(argument, "-"):
			program = baseName(argument)
		}
	}
	return Clean(program)
}
