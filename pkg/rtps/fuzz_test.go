package rtps

import (
	"bytes"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/internal/mutate"
)

func messageSeeds() [][]byte {
	seeds := build(func(b *Builder) {
		b.Address(headerA, prefixB)
		b.Timestamp(epoch)
		b.Data(testReader, testWriter, Disposal(3, key(1)))
		b.Sample(testReader, testWriter, Data{Sequence: 2, Payload: record(1, 16)}, 16)
		for _, c := range wireCases {
			b.Raw(unhex(c.little))
		}
	})
	for _, c := range wireCases {
		seeds = append(seeds, unhex(hexHeaderA+c.little), unhex(hexHeaderA+c.big))
	}
	return seeds
}

// FuzzMessage feeds a datagram to both state machines, and checks that whatever
// parses can be built again and whatever they answer parses.
func FuzzMessage(f *testing.F) {
	mutate.Fuzz(f, messageSeeds(), func(t *testing.T, datagram []byte) {
		const limit = 8000
		w, r := newPair(Position{})
		r.config.Reassembler = NewReassembler(limit/4, limit)
		w.Write(key(1), record(1, 1500))
		w.Dispose(key(2))
		all, _ := parseAll(datagram)
		for i, s := range all {
			w.Receive(&s)
			samples, _ := r.Receive(&s, nil)
			if d, whole, _ := r.config.Reassembler.Add(&s); whole {
				samples = append(samples, d)
			}
			for _, d := range samples {
				d.Key()
				d.Disposed()
			}
			now := epoch.Add(time.Duration(i) * time.Second)
			submessages(t, func(b *Builder) {
				rebuild(b, &s)
				w.Flush(now, b)
				r.Flush(now, b)
			})
		}
		if size := r.config.Reassembler.Size(); size > limit+len(datagram) {
			t.Fatalf("%d bytes held", size)
		}
	})
}

// FuzzPayload checks that an edit that changes nothing keeps every parameter,
// and that whatever parses means the same when built again.
func FuzzPayload(f *testing.F) {
	seeds := [][]byte{
		unhex(bigEndianParticipant), must(fullParticipant.AppendBinary(nil)), must(fullEndpoint.AppendBinary(nil)),
		ParticipantMessage{Prefix: prefixA, Data: []byte{1}}.Append(nil),
	}
	mutate.Fuzz(f, seeds, func(t *testing.T, payload []byte) {
		if l, err := ParseParameters(payload); err == nil {
			edited := must(l.Edit(nil).Finish())
			if body := edited[encapsulationSize : len(edited)-4]; !bytes.HasPrefix(payload[encapsulationSize:], body) {
				t.Fatalf("the edit gave %x", edited)
			}
		}
		if p, err := ParseParticipant(payload); err == nil {
			if again, err := p.AppendBinary(nil); err == nil {
				equal(t, "name", must(ParseParticipant(again)).Name, p.Name)
			}
		}
		if e, err := ParseEndpoint(payload, RoleReader); err == nil {
			if again, err := e.AppendBinary(nil); err == nil {
				equal(t, "partitions", must(ParseEndpoint(again, RoleReader)).Partitions, e.Partitions)
			}
		}
		if m, err := ParseParticipantMessage(payload); err == nil {
			equal(t, "message", must(ParseParticipantMessage(m.Append(nil))).Key(), m.Key())
		}
	})
}
