package mesh

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// These tests drive one part at a time, with no Mesh.

var epoch = time.Unix(1_700_000_000, 0)

func identity(name string, id byte) Peer {
	return Peer{Name: name, Prefix: rtps.GUIDPrefix{id}, Address: elsewhere(int(id))}
}

func partConfig() Config {
	return must(Config{Multicast: group, Random: rand.NewPCG(1, 1), Participant: rtps.ParticipantData{Prefix: rtps.GUIDPrefix{5}}}.withDefaults())
}

func writerOf(prefix rtps.GUIDPrefix, key rtps.EntityID, topic string) Record {
	return endpointRecord(rtps.EndpointData{GUID: rtps.GUID{Prefix: prefix, Entity: key<<8 | 2}, Role: rtps.RoleWriter, Topic: topic, Type: "T"})
}

func TestElectionClaimsAVacantPostAndYieldsToALowerPrefix(t *testing.T) {
	e := election{self: rtps.GUIDPrefix{5}, multicast: true}
	lower := &peer{voucher: newVoucher(identity("lower", 1)), repository: true, period: time.Minute, heard: epoch}
	var next alarm
	if e.run(epoch, true, []*peer{lower}, &next) || next.at.Sub(epoch) != claimDelay+claimStep {
		t.Fatalf("gateway: %v; the claim is due after %v", e.gateway, next.at.Sub(epoch))
	}
	if !e.run(next.at, true, []*peer{lower}, new(alarm)) || !e.gateway {
		t.Fatal("it did not claim the post")
	}
	lower.gateway = true
	if !e.run(next.at, true, []*peer{lower}, new(alarm)) || e.gateway {
		t.Fatal("it kept the post")
	}
}

func TestRosterKeepsAPeersPlaceUntilItIsAbsent(t *testing.T) {
	var stats Stats
	r := newRoster(&stats)
	old, again := r.add(epoch, identity("a", 1)), identity("a", 2)
	old.participants[rtps.GUIDPrefix{9}], old.session = new(remoteParticipant), new(session)
	again.Address = netip.AddrPortFrom(old.origin, 1)
	later := r.add(epoch, again)
	later.session = new(session)
	if r.admit(epoch, old, elsewhere(3)) || stats.Refused != 1 || r.speaksForName(epoch, later) || r.heirOf(epoch, old) != nil {
		t.Error("a peer that is there lost its place")
	}
	old.departed = true
	if !r.speaksForName(epoch, later) || r.heirOf(epoch, old) != later || !r.admit(epoch, old, elsewhere(3)) {
		t.Error("a peer that left kept its place")
	}
}

func TestRemotesReportOnlyTheOwnersWord(t *testing.T) {
	rs, prefix := newRemotes(new(Stats)), rtps.GUIDPrefix{9}
	first, second := newVoucher(identity("first", 1)), newVoucher(identity("second", 2))
	expect := func(kind EventKind, from *voucher, records ...Record) {
		t.Helper()
		got := rs.take()
		if !slices.EqualFunc(got, records, func(e Event, r Record) bool { return e.Kind == kind && e.Peer == from.Peer && e.Record.GUID == r.GUID }) {
			t.Fatalf("got %+v, want %d events of kind %d from %s", got, len(records), kind, from.Name)
		}
	}
	participant, writer := participantRecord(prefix, ""), writerOf(prefix, 1, "x")
	if _, err := rs.put(&first, participant, true); !errors.Is(err, errRefused) {
		t.Fatalf("a local participant's record gives %v", err)
	}
	must(rs.put(&first, writer, false))
	expect(Vouched, &first)
	must(rs.put(&first, participant, false))
	must(rs.put(&second, participant, false))
	expect(Vouched, &first, participant, writer)
	rs.dropAll(&first, Left)
	expect(Left, &first, writer, participant)
	rs.claimOrphans(&second)
	expect(Vouched, &second, participant)
	if rs.dropAll(&second, Released); rs.bytes != 0 || len(rs.owners) != 0 {
		t.Errorf("%d bytes and %d owners remain", rs.bytes, len(rs.owners))
	}
}

func TestLocalsTellWhenTheInterestChanges(t *testing.T) {
	l, prefix := newLocals(KeyTopic, 0.001), rtps.GUIDPrefix{9}
	for i, r := range []Record{participantRecord(prefix, ""), writerOf(prefix, 1, "x"), writerOf(prefix, 2, "x")} {
		if kept, changed, err := l.put(r); kept == nil || changed != (i == 1) {
			t.Fatalf("record %d changed the interest: %v, %v", i, changed, err)
		}
		if kept, _, err := l.put(r); kept != nil || err != nil {
			t.Fatalf("record %d is new twice, or gives %v", i, err)
		}
	}
	if gone, changed := l.remove(prefix.GUID()); len(gone) != 3 || gone[2].Role != 0 || !changed || len(l.all()) != 0 {
		t.Errorf("%d records went and %d remain; changed: %v", len(gone), len(l.all()), changed)
	}
}

func TestRepliesAreRationedByHost(t *testing.T) {
	var stats Stats
	rs := replies{stats: &stats}
	for range replyBurst + 1 {
		rs.add(epoch, reply{to: elsewhere(1)})
	}
	rs.add(epoch, reply{to: elsewhere(2)})
	if got := rs.take(); len(got) != replyBurst+1 || got[replyBurst].to != elsewhere(2) || stats.SuppressedReplies != 1 {
		t.Errorf("%d replies, and %d suppressed", len(got), stats.SuppressedReplies)
	}
}

func TestAnnouncerIsQuietUnlessWatched(t *testing.T) {
	// In half a minute: the bootstrap message, and for a gateway one every 2 s.
	for own, want := range map[flags]int{flagRepository: 1, flagRepository | flagGateway: 15} {
		stats, sent := new(Stats), 0
		a, peers := must(newAnnouncer(epoch, partConfig(), &outbox{stats: stats}, &replies{stats: stats})), newRoster(stats)
		for now := epoch; now.Sub(epoch) < 30*time.Second; {
			var next alarm
			a.announce(now, own, &peers, func(netip.AddrPort, []byte) { sent++ }, &next)
			now = next.at
		}
		if sent != want {
			t.Errorf("with the flags %b it sent %d announcements, want %d", own, sent, want)
		}
	}
}

func TestHandshakeNeedsItsNonceBack(t *testing.T) {
	stats := new(Stats)
	peers, rs := newRoster(stats), replies{stats: stats}
	h, p := newHandshake(partConfig(), &peers, &rs), peers.add(epoch, identity("a", 1))
	p.nonce = h.newNonce()
	hello := signal{kind: signalHello, flags: flagAsk, mine: nonce{1}}
	h.receiveHello(epoch, 0, elsewhere(2), p, hello)
	answers := rs.take()
	if p.session != nil || len(answers) != 1 || answers[0].to != p.Address {
		t.Fatalf("a hello from another host gave the session %v and the answers %+v", p.session, answers)
	}
	hello.echo = answers[0].hello.mine
	if h.receiveHello(epoch, 0, p.Address, p, hello); p.session == nil {
		t.Fatal("the echo started no session")
	}
	h.endSession(p)
	if h.receiveHello(epoch, 0, p.Address, p, hello); p.session != nil {
		t.Fatal("a nonce served twice")
	}
}

func TestExchangeOffersWhatAConfigurationCovers(t *testing.T) {
	local, prefix := newLocals(KeyTopic, 0.001), rtps.GUIDPrefix{9}
	wanted, other := writerOf(prefix, 1, "x"), writerOf(prefix, 2, "y")
	for _, r := range []Record{participantRecord(prefix, ""), wanted, other} {
		if _, _, err := local.put(r); err != nil {
			t.Fatal(err)
		}
	}
	theirs := newLocals(KeyTopic, 0.001)
	theirs.keys.add(&rtps.EndpointData{Role: rtps.RoleReader, Topic: "x"})
	x, s := exchange{local: &local, stats: new(Stats)}, &session{writer: rtps.NewWriter(rtps.WriterConfig{})}
	if err := x.receiveSample(&peer{session: s}, rtps.Data{Payload: encodeConfiguration(0, 1, theirs.interest())}); err != nil {
		t.Fatal(err)
	}
	if !s.holds(prefix.GUID()) || !s.holds(wanted.GUID) || s.holds(other.GUID) {
		t.Errorf("it sent %d records, and not just the writer with its participant", x.stats.SentRecords)
	}
}
