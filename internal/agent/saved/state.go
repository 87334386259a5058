// Package saved keeps an agent's state across a restart.
//
// The format is gob, which goes by the names of fields: renaming one loses what was saved in it.
package saved

import (
	"bytes"
	"encoding/binary"
	"encoding/gob"
	"errors"
	"hash/crc32"
	"io"
	"net/netip"

	"github.com/ttir-dds/ttir/pkg/client"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// State is what a restarted agent needs to show applications what they were
// shown before, and so to withdraw what left meanwhile.
type State struct {
	Agent        string
	Prefix       rtps.GUIDPrefix
	Position     rtps.Position
	Participants []Participant
	Rules        client.Rules
	// At is when the rules were saved. It is zero in the state of release b4fbd8f.
	At Moment
	// Incomplete says that applications may hold more, from an earlier agent whose state was lost.
	Incomplete bool
}

// Participant is one that the agent knew, local or remote.
type Participant struct {
	Record    topictree.Participant
	Endpoints []topictree.Endpoint
	// Address is valid for an application that the agent ran SDP with.
	Address netip.Addr
	// Direct has the participants that such an application exchanges endpoints with by itself.
	Direct []rtps.GUIDPrefix
	// Server is the prefix under which a client knows the agent.
	Server rtps.GUIDPrefix
}

// The file is magic, a CRC-32 of the rest, and in gob a State and then any further participants.
const magic = "ttir-agent state 1\n"

func decode(content []byte) (State, error) {
	rest, ok := bytes.CutPrefix(content, []byte(magic))
	if !ok {
		return State{}, errors.New("it is damaged, or from another version")
	}
	if len(rest) < crc32.Size || binary.BigEndian.Uint32(rest) != crc32.ChecksumIEEE(rest[crc32.Size:]) {
		return State{}, errors.New("it is damaged: the checksum differs")
	}
	var s State
	decoder := gob.NewDecoder(bytes.NewReader(rest[crc32.Size:]))
	if err := decoder.Decode(&s); err != nil {
		return State{}, err
	}
	for {
		var p Participant
		if err := decoder.Decode(&p); errors.Is(err, io.EOF) {
			return s, nil
		} else if err != nil {
			return State{}, err
		}
		s.Participants = append(s.Participants, p)
	}
}

// encode replaces the contents of b. Encoding the participants one by one keeps gob's own buffer small.
func encode(b *bytes.Buffer, s State) error {
	const body = len(magic) + crc32.Size
	b.Reset()
	b.WriteString(magic)
	b.Write(make([]byte, crc32.Size))
	encoder, participants := gob.NewEncoder(b), s.Participants
	s.Participants = nil
	err := encoder.Encode(s)
	for i := 0; err == nil && i < len(participants); i++ {
		err = encoder.Encode(&participants[i])
	}
	binary.BigEndian.PutUint32(b.Bytes()[len(magic):], crc32.ChecksumIEEE(b.Bytes()[body:]))
	return err
}
