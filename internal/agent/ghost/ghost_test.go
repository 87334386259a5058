package ghost

import (
	"bytes"
	"maps"
	"net/netip"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/agent/hostnet"
	"github.com/ttir-dds/ttir/internal/agent/identity"
	"github.com/ttir-dds/ttir/internal/agent/ledger"
	"github.com/ttir-dds/ttir/internal/agent/turn"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// world has local applications, and notes whose goodbyes are sent where.
type world struct {
	*testing.T
	turn *turn.Turn
	apps app.Table
	told map[uint16][]byte // by port, the first bytes of the prefixes
}

func newWorld(t *testing.T) *world {
	return &world{T: t, turn: turn.New(time.Unix(1e9, 0), zerolog.Nop()), apps: make(app.Table), told: make(map[uint16][]byte)}
}

func (w *world) record(id byte, vendor rtps.VendorID, port uint16) topictree.Participant {
	at := rtps.UDPLocator(netip.AddrPortFrom(netip.MustParseAddr("192.0.2.1"), port))
	data, err := (&rtps.ParticipantData{Prefix: rtps.GUIDPrefix{id}, MetatrafficUnicast: []rtps.Locator{at}}).AppendBinary(nil)
	if err != nil {
		w.Fatal(err)
	}
	return topictree.Participant{Prefix: rtps.GUIDPrefix{id}, Agent: "some", Vendor: vendor, Version: rtps.ProtocolVersion{Major: 2, Minor: 1}, Data: data}
}

func (w *world) app(id byte, port uint16, sees ...byte) *app.App {
	p := &app.App{
		Side: &app.Side{Source: ledger.Local}, Record: w.record(id, rtps.VendorCyclone, port), Address: netip.MustParseAddr("127.0.0.1"),
		Synced: true, Inherited: true, Sees: make(map[rtps.GUIDPrefix]bool),
	}
	for _, other := range sees {
		p.Sees[rtps.GUIDPrefix{other}] = true
	}
	w.apps[p.Record.Prefix] = p
	return p
}

func (w *world) send(to netip.AddrPort, datagram []byte) {
	var p rtps.Parser
	for p.Reset(datagram); p.Next(); {
		if s := p.Submessage(); s.Data.Disposed() {
			if key, ok := s.Data.Key(); ok && !identity.IsAgent(key.Prefix) {
				w.told[to.Port()] = append(w.told[to.Port()], key.Prefix[0])
			}
		}
	}
}

// check flushes until nothing is due, and compares who was told of whom.
func (w *world) check(flush func() time.Time, want map[uint16][]byte) {
	w.Helper()
	for next := flush(); !next.IsZero(); next = flush() {
		w.turn.Now = next
	}
	if !maps.EqualFunc(w.told, want, bytes.Equal) {
		w.Errorf("told %v, want %v", w.told, want)
	}
	clear(w.told)
}

func TestFarewells(t *testing.T) {
	w, tree := newWorld(t), topictree.New()
	stock := w.record(12, rtps.VendorCyclone, 12)
	stock.External = true
	for _, p := range []topictree.Participant{w.record(10, rtps.VendorCyclone, 10), w.record(11, rtps.VendorFastDDS, 11), stock, w.app(2, 2).Record} {
		if err := tree.PutParticipant(p); err != nil {
			t.Fatal(err)
		}
	}
	f := NewFarewells(w.turn, tree, w.apps, new(hostnet.Host), func(prefix rtps.GUIDPrefix) bool { return prefix[0] == 13 }, w.send)
	leave := func() {
		p := w.app(1, 1, 2, 10, 11, 12)
		f.Leave(p)
		delete(w.apps, p.Record.Prefix)
	}
	leave()
	left := w.turn.Now
	w.check(f.Flush, map[uint16][]byte{10: {1, 1}, 11: {1, 1}})
	if span := w.turn.Now.Sub(left); span >= dp.FarewellSpan {
		t.Errorf("farewells went on for %v, when the prefix may be in use elsewhere", span)
	}

	orphaned := w.app(3, 3)
	orphaned.KnownTo = map[rtps.GUIDPrefix]topictree.Participant{{13}: w.record(13, rtps.VendorCyclone, 13)}
	f.Leave(orphaned)
	delete(w.apps, orphaned.Record.Prefix)
	w.check(f.Flush, map[uint16][]byte{13: bytes.Repeat([]byte{3}, orphanCopies)})
}

func TestFarewellsOfAnApplicationThatIsBack(t *testing.T) {
	for name, c := range map[string]struct {
		orphanBefore, orphanAfter, seen bool
		starting                        time.Duration
		copies                          int
	}{
		"the other's agent may have shown it first": {},
		"a counterpart again":                       {seen: true},
		"an orphan that it sees":                    {orphanBefore: true, orphanAfter: true, seen: true},
		"an orphan that it no longer asks for":      {orphanBefore: true, copies: orphanCopies},
		"one that turns out to be an orphan":        {orphanAfter: true, copies: farewellCopies},
		"an orphan, once it has started":            {orphanBefore: true, starting: farewellWait, copies: orphanCopies - 1},
	} {
		t.Run(name, func(t *testing.T) {
			w, tree, orphan := newWorld(t), topictree.New(), c.orphanBefore
			if err := tree.PutParticipant(w.record(10, rtps.VendorFastDDS, 10)); err != nil {
				t.Fatal(err)
			}
			f := NewFarewells(w.turn, tree, w.apps, new(hostnet.Host), func(rtps.GUIDPrefix) bool { return orphan }, w.send)
			f.Leave(w.app(1, 1, 10))
			back, started := w.app(1, 1), w.turn.Now.Add(c.starting)
			back.Sees[rtps.GUIDPrefix{10}], orphan = c.seen, c.orphanAfter
			want := map[uint16][]byte{}
			if c.copies > 0 {
				want[10] = bytes.Repeat([]byte{1}, c.copies)
			}
			w.check(func() time.Time {
				back.Starting = !w.turn.Now.After(started)
				return f.Flush()
			}, want)
		})
	}
}

// The counterpart's agent may have died unnoticed, and this agent no longer hears of it.
func TestAFarewellThatWasHeldBackGoesOutWithTheNextDeparture(t *testing.T) {
	w, tree := newWorld(t), topictree.New()
	other := w.record(10, rtps.VendorFastDDS, 10)
	if err := tree.PutParticipant(other); err != nil {
		t.Fatal(err)
	}
	f := NewFarewells(w.turn, tree, w.apps, new(hostnet.Host), func(rtps.GUIDPrefix) bool { return false }, w.send)
	f.Leave(w.app(1, 1, 10))
	for range 2 {
		back := w.app(1, 1)
		w.check(f.Flush, nil)
		f.Leave(back)
	}
	clear(w.apps)
	w.check(f.Flush, map[uint16][]byte{10: {1, 1}})
}

func TestFormerCounterpartsAreBounded(t *testing.T) {
	p := new(app.App)
	for i := range 2 * mostFormer {
		other := topictree.Participant{Prefix: rtps.GUIDPrefix{byte(i), byte(i >> 8)}}
		postpone(p, other)
		if _, kept := p.Former[other.Prefix]; !kept || len(p.Former) != min(i+1, mostFormer) {
			t.Fatalf("after %d it has %d, and the latest: %v", i+1, len(p.Former), kept)
		}
	}
}

func TestSweeperSparesWhatIsSeen(t *testing.T) {
	w := newWorld(t)
	w.app(1, 1, 10)
	w.app(2, 2, 11) // These two are one process.
	w.app(3, 2, 12)
	w.app(4, 4).Inherited = false
	elsewhere := w.record(14, rtps.VendorCyclone, 0)
	elsewhere.Domain = 1
	s := NewSweeper(w.turn, topictree.New(), w.apps, w.send)
	s.Suspect(elsewhere)
	for _, id := range []byte{10, 11, 12, 13} {
		s.Suspect(w.record(id, rtps.VendorCyclone, 0))
	}
	w.check(s.Flush, map[uint16][]byte{1: {11, 12, 13}, 2: {10, 13, 10, 13}})
	w.check(s.Flush, nil)
}
