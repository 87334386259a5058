package repo

import (
	"maps"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/store"
)

// env is what every part of a node's logic is handed: the node's settings, the time, and
// where to report. It leads to no other part.
type env struct {
	self  store.Member
	grace time.Duration
	// protected is Config.Protected.
	protected func(agent string) bool

	now      time.Time
	log      zerolog.Logger
	counters Counters
	lastID   uint64
}

// newID names a session or a request, in the leader's replies.
func (e *env) newID() uint64 {
	e.lastID++
	return e.lastID
}

// logSkew reports how far the clock of an agent or a node is ahead of this one's.
func (e *env) logSkew(kind, name string, ahead time.Duration) {
	if ahead == 0 {
		e.log.Info().Str(kind, name).Msg("its clock agrees with the leader's again")
	} else {
		e.log.Warn().Str(kind, name).Stringer("ahead", ahead).Msg("its clock differs from the leader's, so one of them is wrong; check NTP on both")
	}
}

// port connects the core to a stream or to the store.
type port struct {
	// wake says that there may be output, or that err was set. It must not block.
	wake func()
	// err, once set, is why the stream must end.
	err error
}

func (p *port) fail(err error) {
	if p.err == nil {
		p.err = err
		p.wake()
	}
}

// upstream is the way from sessions and requests to the leader, which may be this node.
type upstream interface {
	// forward sends a message to the leader, or drops it if there is none.
	forward(*ttirv1.Request)
	// forwardAdoption does the same with what a session's agent has adopted.
	forwardAdoption(*ttirv1.Adoption)
	// noLeader says why the node cannot serve, or is nil if it can.
	noLeader() error
	// stranded reports that no leader is to be expected, because the store is out of reach.
	stranded() bool
	// leaderLoads reports that the leader is reached and does not serve yet, so that no other node can.
	leaderLoads() bool
}

// inOrder lists a map's values by key, so that a simulation repeats exactly.
func inOrder[K uint64 | string, V any](m map[K]V) []V {
	values := make([]V, 0, len(m))
	for _, key := range slices.Sorted(maps.Keys(m)) {
		values = append(values, m[key])
	}
	return values
}
