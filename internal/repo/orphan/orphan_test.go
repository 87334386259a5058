package orphan

import (
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

var start = time.Unix(1_000_000_000, 0)

func participant(id int) topictree.Participant {
	return topictree.Participant{Prefix: rtps.GUIDPrefix{1, byte(id >> 8), byte(id)}, Agent: "a"}
}

func endpoint(id, entity, size int) topictree.Endpoint {
	guid := rtps.GUID{Prefix: participant(id).Prefix, Entity: rtps.EntityID(entity<<8 | 2)}
	return topictree.Endpoint{GUID: guid, Role: rtps.RoleWriter, Topic: "t", Data: make([]byte, size)}
}

func TestWhenParticipantsBecomeOrphans(t *testing.T) {
	for _, c := range []struct {
		name            string
		failover, grace time.Duration
		state           ttirv1.Presence_State
		want            time.Duration
	}{
		{"a silent agent", -time.Hour, 15 * time.Second, ttirv1.Presence_STATE_SILENT, 1500 * time.Millisecond},
		{"a short grace period", -time.Hour, 2 * time.Second, ttirv1.Presence_STATE_SILENT, 500 * time.Millisecond},
		{"a failover", 0, 15 * time.Second, ttirv1.Presence_STATE_SILENT, 4 * time.Second},
		{"a failover with a short grace period", 0, 2 * time.Second, ttirv1.Presence_STATE_SILENT, time.Second},
		{"never while it resynchronises", -time.Hour, 15 * time.Second, ttirv1.Presence_STATE_SYNCING, time.Minute},
	} {
		var absences Absences
		absences.Note(&ttirv1.Presence{Agent: "a", State: c.state}, start)
		var waited time.Duration
		for ; waited < time.Minute; waited += 100 * time.Millisecond {
			if absences.Tick(start.Add(waited), start.Add(c.failover), c.grace) && absences.IsOrphan(participant(1)) {
				break
			}
		}
		if waited != c.want {
			t.Errorf("%s: orphans after %v, want %v", c.name, waited, c.want)
		}
	}
}

func TestNobodyIsOrphanedOrExpiredWhileACrowdStillReturns(t *testing.T) {
	const grace, step = 15 * time.Second, 100 * time.Millisecond
	var absences Absences
	absences.Note(&ttirv1.Presence{Agent: "a", State: ttirv1.Presence_STATE_SILENT}, start)
	for i := range 200 + crowd {
		absences.Note(&ttirv1.Presence{Agent: strconv.Itoa(i), State: ttirv1.Presence_STATE_SILENT}, start)
	}
	// One agent returns at each step, for 20 s. The rest never do.
	var orphaned, spared time.Duration
	for i := range 600 {
		waited := time.Duration(i) * step
		absences.Tick(start.Add(waited), start, grace)
		if i <= 200 {
			absences.Note(&ttirv1.Presence{Agent: strconv.Itoa(i), State: ttirv1.Presence_STATE_LIVE}, start.Add(waited))
		}
		if orphaned == 0 && absences.IsOrphan(participant(1)) {
			orphaned = waited
		}
		if absences.Spares(start.Add(waited)) {
			spared = waited
		}
	}
	if orphaned != 22*time.Second || spared != orphaned+grace-failoverPatience-2*step {
		t.Errorf("orphaned after %v, and spared for %v", orphaned, spared)
	}
}

func TestNobodyExpiresWhileACrowdResynchronises(t *testing.T) {
	for _, syncing := range []int{crowd - 1, crowd} {
		var absences Absences
		for i := range syncing {
			absences.Note(&ttirv1.Presence{Agent: strconv.Itoa(i), State: ttirv1.Presence_STATE_SYNCING}, start)
		}
		now := start.Add(time.Minute)
		absences.Tick(now, start, 15*time.Second)
		if spares := absences.Spares(now.Add(10 * time.Second)); spares != (syncing == crowd) {
			t.Errorf("with %d agents resynchronising, spares=%v", syncing, spares)
		}
	}
}

func TestOrphansStaySoUntilTheirAgentIsLive(t *testing.T) {
	var absences Absences
	for _, step := range []struct {
		state        ttirv1.Presence_State
		orphan, mute bool
	}{
		{ttirv1.Presence_STATE_SILENT, true, true}, {ttirv1.Presence_STATE_SYNCING, true, false}, {ttirv1.Presence_STATE_LIVE, false, false},
	} {
		absences.Note(&ttirv1.Presence{Agent: "a", State: step.state}, start)
		absences.Tick(start.Add(time.Minute), start, time.Hour)
		if orphan, mute := absences.IsOrphan(participant(1)), absences.Mute("a"); orphan != step.orphan || mute != step.mute {
			t.Errorf("%v: orphan=%v, mute=%v", step.state, orphan, mute)
		}
	}
}

func TestAnAdoptionLastsWhileAnyAgentHasIt(t *testing.T) {
	adoptions, prefix := NewAdoptions(), participant(1).Prefix
	want := func(when string, adopted bool) {
		t.Helper()
		if adoptions.Has(prefix) != adopted {
			t.Errorf("%s, adopted=%v", when, !adopted)
		}
	}
	adoptions.Set("b", dp.Prefixes{prefix: true})
	adoptions.Set("c", dp.Prefixes{prefix: true})
	adoptions.Set("c", nil)
	want("with one of two adopters left", true)
	adoptions.KeepUntil("b", start)
	adoptions.Set("b", dp.Prefixes{prefix: true})
	adoptions.Tick(start)
	want("after a renewal", true)
	adoptions.KeepUntil("b", start.Add(time.Second))
	adoptions.Tick(start)
	want("before it lapses", true)
	adoptions.Tick(start.Add(time.Second))
	want("after it lapsed", false)
}

// history is a tree whose commits are noted.
type history struct {
	*Departures
	t    *testing.T
	tree *topictree.Tree
}

func newHistory(t *testing.T) history { return history{NewDepartures(), t, topictree.New()} }

func (h history) commit(d topictree.Delta, expired bool) {
	h.t.Helper()
	h.Note(h.tree, d, func(topictree.Participant) bool { return expired })
	if err := h.tree.Apply(d); err != nil {
		h.t.Fatal(err)
	}
}

func (h history) add(p topictree.Participant, endpoints ...topictree.Endpoint) {
	h.commit(topictree.Delta{Participants: []topictree.Participant{p}, Endpoints: endpoints}, false)
}

func (h history) remove(guid rtps.GUID, expired bool) {
	h.commit(topictree.Delta{Removed: []rtps.GUID{guid}}, expired)
}

func TestOnlyTheLatestDeparturesAreKept(t *testing.T) {
	h := newHistory(t)
	const count = maxLeft + 10
	for id := range 2 * count {
		h.add(participant(id), endpoint(id, 1, 4000))
		h.remove(participant(id).Prefix.GUID(), id >= count)
	}
	d := h.For("a", h.tree)
	if len(d.Left) != maxLeft || d.Left[0].Prefix != participant(10).Prefix {
		t.Errorf("%d are listed as having left, from %s", len(d.Left), d.Left[0].Prefix)
	}
	latest := d.Expired.Participants[len(d.Expired.Participants)-1].Prefix
	if size := proto.Size(d.Encode()); size < maxExpiredBytes*9/10 || size > dp.MaxMessageBytes*2/3 || latest != participant(2*count-1).Prefix {
		t.Errorf("the answer has %d bytes, and ends with %s", size, latest)
	}
}

func TestAnExpiryOverSeveralCommitsIsKeptWhole(t *testing.T) {
	h := newHistory(t)
	h.add(participant(1), endpoint(1, 1, 0), endpoint(1, 2, 0))
	h.remove(endpoint(1, 2, 0).GUID, true)
	if d := h.For("b", h.tree); d.Expired.Len()+len(d.Left) > 0 {
		t.Errorf("while the participant is in the tree, the answer is %+v", d)
	}
	h.remove(participant(1).Prefix.GUID(), true)
	if d := h.For("b", h.tree); len(d.Expired.Endpoints) != 2 || len(d.Left) > 0 {
		t.Errorf("the answer is %+v", d)
	}
}

func TestOnlyItsOwnAgentHearsOfAConfinedParticipant(t *testing.T) {
	h, p := newHistory(t), participant(1)
	emptyList := []byte{0, 3, 0, 0, 1, 0, 0, 0}
	p.Data = reach.Note{Reach: reach.Confined}.In(emptyList)
	h.add(p, endpoint(1, 1, 0))
	h.remove(p.Prefix.GUID(), true)
	if own, other := h.For("a", h.tree).Expired, h.For("b", h.tree).Expired; own.Len() != 2 || other.Len() != 0 {
		t.Errorf("its agent gets %d records, and another %d", own.Len(), other.Len())
	}
}

func TestOnlyAKnownGoodbyeIsRemovedWithNoMark(t *testing.T) {
	p, w := participant(1), endpoint(1, 1, 0)
	for name, c := range map[string]struct {
		happens func(history)
		marked  bool
	}{
		"a goodbye":            {func(h history) { h.remove(p.Prefix.GUID(), false) }, false},
		"an endpoint's end":    {func(h history) { h.remove(w.GUID, false) }, false},
		"an expiry":            {func(h history) { h.remove(p.Prefix.GUID(), true) }, true},
		"the start of one":     {func(h history) { h.remove(w.GUID, true) }, true},
		"an unseen removal":    {func(h history) { h.tree.Remove(p.Prefix.GUID()) }, true},
		"a goodbye then a gap": {func(h history) { h.remove(p.Prefix.GUID(), false); h.Skipped() }, true},
		"a goodbye, a return and an expiry": {func(h history) {
			h.remove(p.Prefix.GUID(), false)
			h.add(p, w)
			h.remove(p.Prefix.GUID(), true)
		}, true},
	} {
		h := newHistory(t)
		viewer, r := participant(2), endpoint(2, 1, 0)
		viewer.Agent, r.Role = "b", rtps.RoleReader
		h.add(p, w)
		h.add(viewer, r)
		view := h.tree.AgentView("b")
		view.Changes()
		var marks Marks
		if err := marks.Take(&ttirv1.Update{Synced: true}); err != nil {
			t.Fatal(err)
		}
		c.happens(h)
		changes := view.Changes()
		facts := Facts{Tree: h.tree, Absences: &Absences{}, Departures: h.Departures, Live: func(string) bool { return false }}
		if orphaned, _ := marks.Collect(facts, view, changes, false); len(changes.Removed) == 0 || slices.Contains(orphaned, p.Prefix) != c.marked {
			t.Errorf("%s removed %v and marked %v", name, changes.Removed, orphaned)
		}
	}
}

func TestBadAdoptionsAreRefused(t *testing.T) {
	many := make([]rtps.GUIDPrefix, dp.MaxAdopted+1)
	for i := range many {
		many[i] = rtps.GUIDPrefix{byte(i >> 16), byte(i >> 8), byte(i)}
	}
	for want, prefixes := range map[string][][]byte{"has 12 bytes": {{1}}, "over the limit": dp.EncodePrefixes(many)} {
		err := new(Marks).Take(&ttirv1.Update{Adopted: &ttirv1.Adopted{Prefixes: prefixes}})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
