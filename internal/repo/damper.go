package repo

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

const (
	// shortLife is the age under which an endpoint's leaving counts as a flap.
	shortLife = 2 * time.Second
	// flapHalfLife is how fast flaps are forgotten.
	flapHalfLife = 5 * time.Second
	// The scores at which damping starts. It ends at half of them. A steady 4 flaps a
	// second reach the first, and 8 the second.
	participantFlaps = 30
	branchFlaps      = 60
	// dampDelay is how long a damped endpoint must live before it is stored.
	dampDelay = time.Second
	// maxTracked bounds each of the damper's tables. What does not fit is not damped.
	maxTracked = 50000
	// maxListed bounds the names that the leader reports.
	maxListed = 100
)

// damper spares the store and the counterparts the endpoints that come and go in
// moments. Flaps count against the participant and against the topic's branch. While
// either is damped, a new endpoint is put off once, by dampDelay. Withdrawals, changes
// and the providers of routes do not pass through here.
type damper struct {
	// young holds the endpoints stored in the last shortLife, and waiting those put off.
	young, waiting         map[rtps.GUID]sighting
	participants, branches flaps
}

type sighting struct {
	at     time.Time
	branch string
}

// flaps scores participants or branches.
type flaps struct {
	limit  float64
	scores map[string]*score
}

type score struct {
	decaying
	damped bool
}

// decaying is a count that halves as time passes.
type decaying struct {
	value float64
	at    time.Time
}

func (d decaying) read(now time.Time, halfLife time.Duration) float64 {
	return d.value * math.Exp2(-float64(now.Sub(d.at))/float64(halfLife))
}

func (d *decaying) add(now time.Time, halfLife time.Duration) {
	d.value, d.at = d.read(now, halfLife)+1, now
}

func newDamper() damper {
	return damper{
		young: map[rtps.GUID]sighting{}, waiting: map[rtps.GUID]sighting{},
		participants: flaps{participantFlaps, map[string]*score{}},
		branches:     flaps{branchFlaps, map[string]*score{}},
	}
}

// branchOf returns a topic's parent, or the topic itself at the top of the tree.
func branchOf(topic string) string {
	if i := strings.LastIndexByte(topic, '/'); i > 0 {
		return topic[:i]
	}
	return topic
}

// hold returns why a new endpoint must wait, or nil.
func (d *damper) hold(e topictree.Endpoint, now time.Time) error {
	first, waiting := d.waiting[e.GUID]
	if waiting && now.Sub(first.at) >= dampDelay || !waiting && len(d.waiting) >= maxTracked {
		return nil
	}
	var cause error
	switch branch := branchOf(e.Topic); {
	case d.participants.damped(string(e.GUID.Prefix[:])):
		cause = fmt.Errorf("participant %s is flapping, so its new endpoints wait %v", e.GUID.Prefix, dampDelay)
	case d.branches.damped(branch):
		cause = fmt.Errorf("branch %q is flapping, so its new endpoints wait %v", branch, dampDelay)
	}
	if cause != nil && !waiting {
		d.waiting[e.GUID] = sighting{now, branchOf(e.Topic)}
	}
	return cause
}

func (d *damper) joined(e topictree.Endpoint, now time.Time) {
	delete(d.waiting, e.GUID)
	if len(d.young) < maxTracked {
		d.young[e.GUID] = sighting{now, branchOf(e.Topic)}
	}
}

func (d *damper) left(e topictree.Endpoint, now time.Time) {
	if s, young := d.young[e.GUID]; young {
		delete(d.young, e.GUID)
		d.flap(e.GUID, s.branch, now)
	}
}

func (d *damper) flap(guid rtps.GUID, branch string, now time.Time) {
	d.participants.add(string(guid.Prefix[:]), now)
	d.branches.add(branch, now)
}

func (d *damper) tick(now time.Time) {
	maps.DeleteFunc(d.young, func(_ rtps.GUID, s sighting) bool { return now.Sub(s.at) > shortLife })
	for guid, s := range d.waiting {
		// An endpoint that was put off and never came again has flapped as well.
		if now.Sub(s.at) > dampDelay+shortLife {
			delete(d.waiting, guid)
			d.flap(guid, s.branch, now)
		}
	}
	d.participants.tick(now)
	d.branches.tick(now)
}

// add counts a flap. Those of one instant count once, so that a short-lived tool
// with many endpoints damps nobody.
func (f flaps) add(key string, now time.Time) {
	s := f.scores[key]
	if s == nil && len(f.scores) < maxTracked {
		s = &score{}
		f.scores[key] = s
	}
	if s != nil && !s.at.Equal(now) {
		s.add(now, flapHalfLife)
		s.damped = s.damped || s.value >= f.limit
	}
}

func (f flaps) damped(key string) bool { return f.scores[key] != nil && f.scores[key].damped }

func (f flaps) tick(now time.Time) {
	for key, s := range f.scores {
		value := s.read(now, flapHalfLife)
		s.damped = s.damped && value >= f.limit/2
		if value < 0.5 {
			delete(f.scores, key)
		}
	}
}

// list returns the damped keys.
func (f flaps) list() [][]byte {
	var keys [][]byte
	for key, s := range f.scores {
		if s.damped {
			keys = append(keys, []byte(key))
		}
	}
	slices.SortFunc(keys, slices.Compare)
	return keys[:min(len(keys), maxListed)]
}
