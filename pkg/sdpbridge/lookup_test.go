package sdpbridge

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Clients that start one after another keep asking for the types of a participant that has stopped answering.
func TestLookupsOutlastASilentHolder(t *testing.T) {
	n := newServerNetwork(t, 1, 0)
	address := netip.MustParseAddrPort("192.0.2.9:7410")
	l, holder := n.engine.server.lookups, &exhibit{header: farParticipant(t, 1).Header, addresses: []netip.AddrPort{address}}
	for i := range uint32(60) {
		if i == 50 {
			n.sent = nil
		}
		if l.ask(n.now, holder, binary.BigEndian.AppendUint32(nil, i)) == nil {
			t.Fatal("no room for question", i)
		}
		n.run(time.Second)
	}
	if !slices.ContainsFunc(n.sent, func(p packet) bool { return p.to == address }) {
		t.Error("the holder is no longer called, so its return would go unnoticed")
	}
	if e := l.errands[holder.header.Prefix]; len(e.questions) > 15 {
		t.Errorf("the errand still has %d of 60 questions", len(e.questions))
	}
	n.run(2 * lookupWait)
	if l.bytes+len(l.errands)+len(l.questions) != 0 {
		t.Errorf("after the last question there is %+v", l)
	}
}

func TestAnsweredCallsCountWhileTheirErrandHasThem(t *testing.T) {
	n := newServerNetwork(t, 1, 0)
	l, holder := n.engine.server.lookups, &exhibit{header: farParticipant(t, 1).Header}
	call := make([]byte, 1<<20)
	for range 1 + mostLookupBytes/len(call) {
		q := l.ask(n.now, holder, call)
		if q == nil {
			n.run(2 * lookupWait)
			if l.ask(n.now, holder, call) == nil {
				t.Error("the errand's end made no room")
			}
			return
		}
		l.settle(n.now, q, q.request.Failure())
	}
	t.Error("an errand holds more than all lookups may")
}

func TestLegaciesAreBoundedInAll(t *testing.T) {
	var all legacies
	held := make(map[rtps.GUID]rtps.Role)
	for i := range mostBequeathed/4 + 1 {
		held[rtps.GUID{Entity: rtps.EntityID(i)}] = rtps.RoleWriter
	}
	for id := range byte(10) {
		all.add(legacy{rtps.GUIDPrefix{id}, held}, 1024)
	}
	if _, kept := all.take(rtps.GUIDPrefix{6}); kept || len(all) != 3 {
		t.Errorf("%d legacies are kept, want the last 3", len(all))
	}
	if got, _ := all.take(rtps.GUIDPrefix{9}); len(got) != len(held) || len(all) != 2 {
		t.Errorf("the last client inherits %d records, and %d legacies stay", len(got), len(all))
	}
}
