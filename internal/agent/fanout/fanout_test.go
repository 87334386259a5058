package fanout

import (
	"maps"
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/pkg/client"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

var (
	start        = time.Unix(1e9, 0)
	hostA, hostB = netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2")
)

// runSurvey follows a survey's deadlines for a time, with some hosts answering at once. It returns
// how often each host was asked, and when each was lost.
func runSurvey(s *survey, from time.Time, span time.Duration, answering ...netip.Addr) (asked map[netip.Addr]int, lostAt map[netip.Addr]time.Time) {
	asked, lostAt = map[netip.Addr]int{}, map[netip.Addr]time.Time{}
	for now := from; !now.IsZero() && now.Sub(from) <= span; {
		ask, lost, next := s.flush(now)
		for _, h := range ask {
			asked[h]++
			if slices.Contains(answering, h) {
				s.answer(now, h, s.round)
			}
		}
		for _, h := range lost {
			lostAt[h] = now
		}
		now = next
	}
	return asked, lostAt
}

func surveyOfBoth() *survey {
	s := newSurvey(math.MaxUint32 - 1) // The rounds wrap.
	s.want(start, map[netip.Addr]time.Time{hostA: start, hostB: start})
	return s
}

func TestSurveyAsksOnceIfAnsweredAndEverLessIfNot(t *testing.T) {
	s := surveyOfBoth()
	if reached, missed := s.verdicts(); len(reached)+len(missed) > 0 {
		t.Errorf("before any probe it reaches %v and misses %v", reached, missed)
	}
	asked, lost := runSurvey(s, start, time.Hour, hostA)
	if asked[hostA] != 1 || asked[hostB] < 12 || asked[hostB] > 30 || len(lost) > 0 {
		t.Errorf("in a quiet hour it asked %v and lost %v", asked, lost)
	}
	if reached, missed := s.verdicts(); !slices.Equal(reached, []netip.Addr{hostA}) || !slices.Equal(missed, []netip.Addr{hostB}) {
		t.Errorf("it reaches %v and misses %v", reached, missed)
	}
	if runSurvey(s, start.Add(time.Hour), longestWait, hostB); !s.reaches(hostB, start) {
		t.Error("a host that has begun to answer is not found")
	}
	s.want(start, nil)
	if _, _, next := s.flush(start); s.reaches(hostA, start) || !next.IsZero() {
		t.Error("it keeps a host that nobody wants")
	}
}

func TestSurveyLosesAHostWithinPlainDiscoverysLease(t *testing.T) {
	s := surveyOfBoth()
	runSurvey(s, start, 0, hostA, hostB)
	s.noteData(start) // The answers are fresh, and multicast to one host fails just after.
	if s.watchful(start.Add(checkPeriod - 1)) {
		t.Error("it would check again within the period")
	}
	if asked, _ := runSurvey(s, start, checkPeriod); len(asked) > 0 {
		t.Errorf("it asked %v again at once", asked)
	}
	s.noteData(start.Add(checkPeriod))
	_, lost := runSurvey(s, start.Add(checkPeriod), time.Minute, hostA)
	if len(lost) != 1 || lost[hostB].Sub(start) >= 10*time.Second || s.reaches(hostB, start) || !s.reaches(hostA, start) {
		t.Errorf("it lost %v", lost)
	}
}

func TestSurveyTakesOnlyAnswersToWhatItAsked(t *testing.T) {
	s := surveyOfBoth()
	before := s.round
	if s.answer(start, hostA, before) {
		t.Error("it took an answer before any probe")
	}
	runSurvey(s, start, 3*retryWait)
	if s.answer(start, hostA, before) || s.answer(start, hostA, s.round+1) || s.answer(start, netip.MustParseAddr("10.0.0.9"), s.round) {
		t.Error("it took an answer with another round or host")
	}
	if !s.answer(start, hostA, before+1) {
		t.Error("it refused a slow answer to its first probe")
	}
}

func TestSurveyAsksAgainForAReaderThatCameAfterTheProbe(t *testing.T) {
	s, later := surveyOfBoth(), start.Add(retryWait/2)
	wanted := map[netip.Addr]time.Time{hostA: later}
	s.flush(start)
	s.want(later, wanted)
	if !s.answer(later, hostA, s.round) || !s.reaches(hostA, start) || s.reaches(hostA, later) {
		t.Error("an answer must count for just the readers from before its probe")
	}
	s.want(later, wanted)
	if ask, _, _ := s.flush(later); len(ask) != 1 || !s.answer(later, hostA, s.round) || !s.reaches(hostA, later) {
		t.Errorf("it asked %v for the newcomer", ask)
	}
	s.want(later, wanted)
	if asked, _ := runSurvey(s, later, time.Hour); len(asked) > 0 {
		t.Errorf("it goes on asking %v", asked)
	}
}

func TestDrainedReadersAreRememberedForAsLongAsTheirDrain(t *testing.T) {
	reader := func(id byte, topic string) listener {
		prefix := rtps.GUIDPrefix{id}
		return listener{topictree.Participant{Prefix: prefix, Agent: topic}, topictree.Endpoint{GUID: rtps.GUID{Prefix: prefix}, Role: rtps.RoleReader, Topic: topic}}
	}
	host := client.Drain{ID: "host", Hold: topictree.Hold{Agents: []string{"t"}}}
	topics := client.Drain{ID: "topics", Hold: topictree.Hold{Topics: []topictree.HeldTopic{{Name: "u"}, {Name: "v", ReadersIn: []uint32{0}}}}}
	var d drained
	none := slices.Values([]listener{})
	d.set([]client.Drain{topics}, none)
	d.set([]client.Drain{topics, host}, slices.Values([]listener{reader(1, "t"), reader(2, "u")}))
	d.set([]client.Drain{topics, host}, none)
	if !maps.Equal(d.topics, map[domainTopic]bool{{0, "t"}: true}) {
		t.Errorf("it bars %v", d.topics)
	}
	if d.mayHaveHeld(domainTopic{0, "u"}) || !d.mayHaveHeld(domainTopic{0, "v"}) {
		t.Error("an inherited drain must count just where it holds readers")
	}
	d.set(nil, none)
	if len(d.readers)+len(d.topics)+len(d.inherited) > 0 {
		t.Errorf("it keeps %+v", d)
	}
}

func TestAudienceGroupsTheReachedReadersOfCrowdedTopics(t *testing.T) {
	asOf, barred := start, ""
	a, reached := audience{readers: map[rtps.GUID]*reader{}}, map[netip.Addr]bool{hostA: true}
	reaches := func(h netip.Addr, appeared time.Time) bool { return reached[h] && !appeared.After(asOf) }
	sight := func(viewer, owner byte, entity rtps.EntityID) Sight {
		return Sight{rtps.GUIDPrefix{viewer}, rtps.GUID{Prefix: rtps.GUIDPrefix{owner}, Entity: entity}}
	}
	review := func(step string, hosts int, want ...Sight) {
		t.Helper()
		wanted, outdated := a.review(reaches, func(topic string) bool { return topic == barred })
		if len(wanted) != hosts || len(outdated) != len(want) || slices.ContainsFunc(want, func(s Sight) bool { return !slices.Contains(outdated, s) }) {
			t.Errorf("%s: it wants %v and outdates %v", step, slices.Collect(maps.Keys(wanted)), outdated)
		}
	}
	a.add(sight(1, 10, 1), "t", hostA, start)
	a.add(sight(1, 10, 2), "t", hostA, start)
	a.add(sight(1, 11, 2), "u", hostB, start)
	review("one participant on each topic", 0)

	a.add(sight(1, 11, 1), "t", hostB, start)
	review("a second, out of reach", 2, sight(1, 10, 1), sight(1, 10, 2))
	if !a.add(sight(2, 10, 1), "t", hostA, start) || a.add(sight(2, 12, 1), "t", hostA, start.Add(1)) || a.add(sight(2, 13, 1), "t", hostB, start) {
		t.Error("a new viewer must be shown the group at once, and a new reader without it")
	}
	review("newcomers", 2)
	asOf = start.Add(1)
	review("a newcomer's host answers", 2, sight(2, 12, 1))

	for _, barred = range []string{"t", "u"} {
		review("barring "+barred, map[string]int{"u": 2}[barred], sight(1, 10, 1), sight(1, 10, 2), sight(2, 10, 1), sight(2, 12, 1))
	}

	reached[hostA] = false
	review("a host is lost", 2, sight(1, 10, 1), sight(1, 10, 2), sight(2, 10, 1), sight(2, 12, 1))
	a.dismiss(rtps.GUIDPrefix{2})
	if !a.remove(sight(1, 11, 1)) {
		t.Error("a reader outlives its last viewer")
	}
	review("they leave", 0)
}

func TestMessagesSurviveTheWireAndJunkDoesNot(t *testing.T) {
	want := message{kind: kindProbe, round: 7, prober: hostA, hosts: []netip.Addr{hostB, hostA}}
	wire := want.encode()
	if got, ok := decode(wire); !ok || got.kind != want.kind || got.round != want.round || got.prober != want.prober || !slices.Equal(got.hosts, want.hosts) {
		t.Errorf("got %+v, want %+v", got, want)
	}
	junk := [][]byte{append([]byte("RTPS"), wire[4:]...), append(wire, make([]byte, mostHosts*hostSize)...)}
	for size := range fixedSize + hostSize {
		junk = append(junk, wire[:size])
	}
	for _, b := range junk {
		if _, ok := decode(b); ok {
			t.Errorf("it took %x", b)
		}
	}
}
