package repo

import (
	"iter"
	"maps"
	"math"
	"strings"
	"time"

	"github.com/ttir-dds/ttir/api/ttirv1"
)

const (
	// churnHalfLife is how fast a branch's churn forgets.
	churnHalfLife = 30 * time.Second
	// activityLife is how long a quiet branch keeps its figures.
	activityLife = 10 * time.Minute
	// maxActivities bounds the branches followed. Topics get half, so that branches find room.
	maxActivities = 20000
	// activityDepth bounds the levels followed above a topic.
	activityDepth = 8
)

// Activity is what a node saw lately at and below a branch.
type Activity struct {
	// ChurnPerMinute is the rate of endpoints added, changed and removed, with a half-life of 30 s.
	ChurnPerMinute float64
	// Introduce is a moving average of the time from this node getting an endpoint
	// until it is durable and offered to its counterparts. It is zero if none came here.
	Introduce time.Duration
}

// monitor follows the activity of each branch.
type monitor struct {
	branches map[string]*activity
	prunedAt time.Time
}

type activity struct {
	churn     decaying
	introduce time.Duration
}

// of yields the entries of a topic's branches and of the topic.
func (m *monitor) of(topic string, now time.Time) iter.Seq[*activity] {
	return func(yield func(*activity) bool) {
		if m.branches == nil {
			m.branches = map[string]*activity{}
		}
		visit := func(name string, room int) bool {
			a := m.branches[name]
			if a == nil && len(m.branches) < room {
				a = &activity{churn: decaying{at: now}}
				m.branches[name] = a
			}
			return a == nil || yield(a)
		}
		for end, depth := 0, 0; depth < activityDepth; end, depth = end+1, depth+1 {
			i := strings.IndexByte(topic[end:], '/')
			if i < 0 {
				break
			}
			if end += i; !visit(topic[:end], maxActivities) {
				return
			}
		}
		visit(topic, maxActivities/2)
	}
}

func (m *monitor) changed(topic string, now time.Time) {
	for a := range m.of(topic, now) {
		a.churn.add(now, churnHalfLife)
	}
}

func (m *monitor) introduced(u *ttirv1.Update, took time.Duration, now time.Time) {
	for _, change := range u.GetChanges() {
		for _, e := range change.GetEndpoints() {
			for a := range m.of(string(e.GetTopic()), now) {
				if a.introduce == 0 {
					a.introduce = took
				}
				a.introduce += (took - a.introduce) / 8
			}
		}
	}
}

func (m *monitor) tick(now time.Time) {
	if now.Sub(m.prunedAt) > time.Minute {
		m.prunedAt = now
		maps.DeleteFunc(m.branches, func(_ string, a *activity) bool { return now.Sub(a.churn.at) > activityLife })
	}
}

func (m *monitor) read(branch string, now time.Time) Activity {
	a := m.branches[branch]
	if a == nil {
		return Activity{}
	}
	// A steady rate settles at rate * halfLife / ln 2.
	return Activity{a.churn.read(now, churnHalfLife) * math.Ln2 / churnHalfLife.Minutes(), a.introduce}
}
