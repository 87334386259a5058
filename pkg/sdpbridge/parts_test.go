package sdpbridge

import (
	"bytes"
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// These tests drive one part at a time, with no Engine.

var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// tape is a Transport that keeps what it is given.
type tape struct{ sent []packet }

func (t *tape) Send(to netip.AddrPort, data []byte) {
	t.sent = append(t.sent, packet{to: to, data: bytes.Clone(data)})
}

// take returns where datagrams went since the last call.
func (t *tape) take() (to []netip.AddrPort) {
	for _, p := range t.sent {
		to = append(to, p.to)
	}
	t.sent = nil
	return to
}

func (t *tape) config() Config {
	return Config{Prefix: rtps.GUIDPrefix{0xee}, Loopback: true, Lease: time.Minute, Locator: func(netip.Addr) netip.AddrPort { return engineAddress }}
}

func port(n uint16) netip.AddrPort { return netip.AddrPortFrom(loopback, n) }

func wantEqual[T comparable](t *testing.T, what string, got []T, want ...T) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func kinds(j *journal) (all []EventKind) {
	for _, e := range j.take() {
		all = append(all, e.Kind)
	}
	return all
}

func TestOutboxAlternatesPortsUntilAStationAnswers(t *testing.T) {
	wire, m := new(tape), new(member)
	out, s := newOutbox(wire, true), &station{path: path{address: port(1), spdp: port(2)}, members: []*member{m}}
	out.sendDisposal(s, rtps.Header{}, 1)
	out.sendDisposal(s, rtps.Header{}, 2)
	wantEqual(t, "before an answer", wire.take(), port(2), port(1))
	m.answered = true
	out.sendDisposal(s, rtps.Header{}, 3)
	wantEqual(t, "one message after it", wire.take(), port(2), port(1))
	out.sendTo(s, false)
	wantEqual(t, "what is no announcement", wire.take(), port(1))
}

func TestLeaseExpiresOnlyAfterAllItsProbes(t *testing.T) {
	l, probes := lease{length: 10 * time.Second}, 0
	if probe, expired, next := l.watch(epoch, epoch); probe || expired || next.Sub(epoch) < 8*time.Second {
		t.Fatalf("a new lease gives %v, %v, %v", probe, expired, next)
	}
	for now := epoch.Add(time.Hour); ; probes++ { // Our own process was paused.
		probe, expired, next := l.watch(now, epoch)
		if expired || !probe {
			if !expired || probes != probeAttempts {
				t.Errorf("expired: %v, after %d probes", expired, probes)
			}
			return
		}
		now = next
	}
}

func TestGreeterGivesUpOnASilentPeer(t *testing.T) {
	wire, numbers := new(tape), newNumbering(epoch, rtps.Position{})
	g := newGreeter(wire.config(), newOutbox(wire, true), &numbers)
	greeting, err := g.greeting(loopback, &rtps.ParticipantData{Domain: 7, DomainTag: "lab"})
	if d, _ := rtps.ParseParticipant(greeting); err != nil || d.Domain != 7 || d.DomainTag != "lab" {
		t.Fatalf("the greeting is %+v, %v", d, err)
	}
	m, to := &member{station: &station{path: path{address: port(1)}}}, &greeted{greeting: greeting}
	for now := epoch; !now.IsZero() && now.Sub(epoch) < time.Minute; {
		now = g.speak(now, m, to, nil, false)
	}
	wantEqual(t, "greetings", wire.take(), slices.Repeat([]netip.AddrPort{port(1)}, greetingAttempts)...)
}

func TestLearnerSweepsAndKeepsItsBudget(t *testing.T) {
	prefix, j := rtps.GUIDPrefix{1}, new(journal)
	kept, extra, gone := recordOf(t, prefix, 1, rtps.RoleWriter), recordOf(t, prefix, 2, rtps.RoleWriter), rtps.EntityID(0x903)
	l := newLearner(Limits{Endpoints: 9, TotalBytes: 100 + len(kept.Data)}, rtps.NewReassembler(1<<10, 1<<10), j)
	src := l.open(&rtps.ParticipantData{Prefix: prefix, Builtin: rtps.PublicationsAnnouncer})
	l.countAnnouncement(&src, 100)
	src.recall([]rtps.EntityID{kept.GUID.Entity, gone})
	give := func(s rtps.Submessage) []EventKind {
		s.Writer = rtps.EntityPublicationsWriter
		l.receive(&src, &s)
		l.sweep(&src)
		return kinds(j)
	}
	wantEqual(t, "a heartbeat", give(rtps.Submessage{Kind: rtps.KindHeartbeat, Heartbeat: rtps.Heartbeat{First: 1, Last: 1, Count: 1}}))
	wantEqual(t, "the last record", give(rtps.Submessage{Kind: rtps.KindData, Data: rtps.Data{Sequence: 1, Payload: kept.Data}}), EndpointAnnounced, Withdrawn, Synced)
	wantEqual(t, "one too many", give(rtps.Submessage{Kind: rtps.KindData, Data: rtps.Data{Sequence: 2, Payload: extra.Data}}), Refused)
	if err := l.checkRoom(1); !errors.Is(err, ErrLimit) {
		t.Errorf("a full budget gives %v", err)
	}
	if l.close(&src); l.bytes != 0 {
		t.Errorf("%d bytes outlive their source", l.bytes)
	}
}

func TestPresenterWithdrawsWhatNoMemberSees(t *testing.T) {
	wire, numbers, tasks := new(tape), newNumbering(epoch, rtps.Position{}), new(agenda)
	pr := newPresenter(wire.config(), newOutbox(wire, true), &numbers, tasks, new(journal))
	far := farParticipant(t, 1)
	var process [2]member
	for i := range process {
		process[i].header = rtps.Header{Vendor: rtps.VendorCyclone, Prefix: rtps.GUIDPrefix{1, 2, 3, 4, byte(i)}}
		pr.join(&process[i], port(1))
		if err := pr.showParticipant(epoch, &process[i], far); err != nil {
			t.Fatal(err)
		}
	}
	now := epoch
	for i, want := range []int{1, 0} {
		pr.hide(now, &process[i], far.Header.Prefix.GUID())
		for range 100 {
			now = now.Add(100 * time.Millisecond)
			tasks.run(now, func(x task) time.Time {
				next, _ := pr.tend(now, x.(*proxy))
				return next
			})
		}
		if sent := len(wire.take()); pr.introductions != want || sent == 0 {
			t.Errorf("hidden from %d members, it has %d proxies and sent %d datagrams", i+1, pr.introductions, sent)
		}
	}
}

func TestRelayRepeatsAnAssertionToTimedReaders(t *testing.T) {
	wire, m := new(tape), &member{station: &station{proxies: map[rtps.GUIDPrefix]*proxy{}}, shown: map[rtps.GUID]sight{}}
	for i, topic := range []string{"timed", "other"} {
		prefix := rtps.GUIDPrefix{1, byte(i)}
		m.station.proxies[prefix] = &proxy{header: rtps.Header{Prefix: prefix}, locators: []netip.AddrPort{port(uint16(1 + i))}}
		m.shown[rtps.GUID{Prefix: prefix, Entity: 0x104}] = sight{rtps.RoleReader, topic}
	}
	r := newRelay(wire.config(), newOutbox(wire, true), nil)
	r.assert(epoch, m, map[string]int{"timed": 1}, rtps.Data{Sequence: 1, Payload: make([]byte, 8)})
	wantEqual(t, "at once", wire.take(), port(1))
	next := r.repeatAssertion(r.repeatAssertion(epoch, m), m)
	wantEqual(t, "the copy", wire.take(), port(1))
	if !next.IsZero() || len(r.assertions) > 0 || r.relayed != livelinessCopies {
		t.Errorf("after %d datagrams, %d assertions remain, due at %v", r.relayed, len(r.assertions), next)
	}
}

func TestAStartingFastDDSIsGreetedOftenAtFirst(t *testing.T) {
	for _, onLoopback := range []bool{true, false} {
		wire, numbers := new(tape), newNumbering(epoch, rtps.Position{})
		c := wire.config()
		c.Loopback = onLoopback
		g := newGreeter(c, newOutbox(wire, true), &numbers)
		m, to := &member{header: rtps.Header{Vendor: rtps.VendorFastDDS}, station: &station{path: path{address: port(1)}}}, &greeted{greeting: []byte{0, 3, 0, 0}}
		early := 0
		for now := epoch; now.Sub(epoch) < firstGreetingWait; early += len(wire.take()) {
			now = g.speak(now, m, to, nil, false)
		}
		if want := map[bool]int{true: echoes, false: 1}[onLoopback]; early != want {
			t.Errorf("with Loopback %v it sent %d greetings before the first repeat, want %d", onLoopback, early, want)
		}
	}
}
