package dp

import (
	"bytes"
	"fmt"
	"net/netip"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// counterparts is a message with one writer of each of many participants, as an agent gets it.
func counterparts(t testing.TB) *ttirv1.NodeMessage {
	t.Helper()
	var d topictree.Delta
	for i := range byte(50) {
		prefix := rtps.GUIDPrefix{1, 15, i * 37, i * 91, i * 53, i * 11, i * 7}
		here := []rtps.Locator{rtps.UDPLocator(netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, i}), 7411+2*uint16(i%7)))}
		p := rtps.ParticipantData{Prefix: prefix, DefaultUnicast: here}
		e := rtps.EndpointData{
			GUID: rtps.GUID{Prefix: prefix, Entity: rtps.EntityID(i)<<8 | 3}, Role: rtps.RoleWriter,
			Topic: fmt.Sprint("plant/cell", i*13), Type: "Sample", Unicast: here,
		}
		spdp, err := p.AppendBinary(nil)
		if err != nil {
			t.Fatal(err)
		}
		sedp, err := e.AppendBinary(nil)
		if err != nil {
			t.Fatal(err)
		}
		d.Participants = append(d.Participants, topictree.Participant{Prefix: prefix, Data: spdp})
		d.Endpoints = append(d.Endpoints, topictree.Endpoint{GUID: e.GUID, Role: e.Role, Topic: e.Topic, Type: e.Type, Data: sedp})
	}
	return &ttirv1.NodeMessage{Changes: Encode(d)}
}

// carry sends a message of one frame, and returns that.
func carry(t *testing.T, from, to *codec, m proto.Message) *ttirv1.Frame {
	t.Helper()
	frames, err := from.encode(m)
	if err != nil || len(frames) != 1 {
		t.Fatalf("%d frames, %v", len(frames), err)
	}
	got := m.ProtoReflect().New().Interface()
	if whole, err := to.decode(frames[0], got); !whole || err != nil || !proto.Equal(got, m) {
		t.Fatalf("the message changed on its way: %v, %v", whole, err)
	}
	return frames[0]
}

func TestOnlyASideThatUnmasksIsSentMaskedRecords(t *testing.T) {
	plain := carry(t, new(codec), new(codec), counterparts(t))
	if plain.GetMasked() {
		t.Error("it masked for a side that had not said that it can read that")
	}

	var agent, node codec
	carry(t, &agent, &node, &ttirv1.AgentMessage{Hello: &ttirv1.Hello{Agent: "deck"}})
	masked := carry(t, &node, &agent, counterparts(t))
	if have, before := len(masked.GetData()), len(plain.GetData()); !masked.GetMasked() || have > before*3/4 {
		t.Errorf("masked, the records take %d bytes of %d", have, before)
	}
	if !carry(t, &agent, &node, &ttirv1.AgentMessage{Update: &ttirv1.Update{Changes: counterparts(t).GetChanges()}}).GetMasked() {
		t.Error("the agent did not mask its update")
	}
}

// Other releases must undo exactly this, so it may never change.
func TestTheMaskIsFixed(t *testing.T) {
	const prefix, entity, locator = "ABCDEFGHIJKL", "\x00\x00\x01\x02", "addr"
	list := func(parameters ...string) []byte {
		b := []byte{0, 3, 0, 0}
		for _, p := range parameters { // Each is its id and then its value.
			b = append(append(b, p[0], 0, byte(len(p)-1), 0), p[1:]...)
		}
		return append(b, 1, 0, 0, 0)
	}
	encode := func(hide func(string) string) []byte {
		data, err := proto.Marshal(&ttirv1.Change{
			Prefix:      []byte(prefix),
			Participant: &ttirv1.Participant{Data: list("\x50"+hide(prefix)+"\x00\x00\x01\xc1", "\x31"+locator, "\x32"+locator)},
			Endpoints: []*ttirv1.Endpoint{{Entity: 0x102, Topic: []byte("a/b"), Type: []byte("Msg"), Data: list(
				"\x5a"+hide(prefix+entity), "\x70"+hide(prefix+entity), "\x50"+hide(prefix)+"\x00\x00\x01\xc1",
				"\x05\x04\x00\x00\x00"+hide("a/b")+"\x00", "\x07\x04\x00\x00\x00"+hide("Msg")+"\x00",
				"\x2f"+hide(locator), "\x2f"+locator, "\x2c"+prefix,
			)}},
		})
		if err != nil {
			t.Fatal(err)
		}
		return data
	}
	got, want := encode(func(s string) string { return s }), encode(func(s string) string { return string(make([]byte, len(s))) })
	if mask(got, new(ttirv1.Change).ProtoReflect().Descriptor()); !bytes.Equal(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

func FuzzMaskingTwiceChangesNothing(f *testing.F) {
	m := counterparts(f)
	m.Changes = m.GetChanges()[:2]
	for range 2 {
		seed, err := proto.Marshal(m)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(seed)
		m.Changes[0].Prefix, m.Changes[0].Endpoints[0].Topic, m.Changes[1].Participant.Data = []byte{9}, bytes.Repeat([]byte("long"), 99), []byte{0}
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		got := bytes.Clone(message)
		for range 2 {
			mask(got, m.ProtoReflect().Descriptor())
		}
		if !bytes.Equal(got, message) {
			t.Errorf("%q became %q", message, got)
		}
	})
}
