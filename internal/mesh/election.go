package mesh

import (
	"bytes"
	"time"

	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

const (
	// claimDelay lets a sitting gateway answer a newcomer before that claims the post.
	claimDelay = 300 * time.Millisecond
	// claimStep spaces the candidates' claims, lowest prefix first.
	claimStep     = 100 * time.Millisecond
	maxClaimSteps = 10
	// idleTerm is how long a gateway stays with nothing to import, so that passing tools do not each cause an election.
	idleTerm = 30 * time.Second
)

// election picks one gateway among the agents of a segment that have the
// repository. The post is claimed when vacant and then kept, so that only its
// holder has to be heard often; of two holders the lower prefix stays.
// An agent with nothing to import does not stand, so a segment with no stock
// participant has no gateway to listen to.
type election struct {
	self      rtps.GUIDPrefix
	multicast bool // this agent has it

	gateway     bool
	vacantSince time.Time

	idle      bool      // this agent has nothing to import
	idleMoved time.Time // when that last changed
}

func (e *election) setIdle(now time.Time, idle bool) {
	if idle != e.idle {
		e.idle, e.idleMoved = idle, now
	}
}

// awaitAnswers puts off a claim until the peers that were just asked can have answered.
func (e *election) awaitAnswers(now time.Time) { e.vacantSince = now }

// run claims the post or gives it up, and reports whether it did either.
func (e *election) run(now time.Time, repository bool, peers []*peer, next *alarm) bool {
	held, outranked, rank := false, false, 0
	for _, p := range peers {
		// An agent heard only by unicast is on another segment, if this one has multicast.
		if p.departed || !p.repository || p.deaf && e.multicast {
			continue
		}
		lower := bytes.Compare(p.Prefix[:], e.self[:]) < 0
		if lower {
			rank++
		}
		if p.gateway && !next.reached(now, p.heard.Add(missedPeriods*p.period)) {
			held, outranked = true, outranked || lower
		}
	}

	was := e.gateway
	switch {
	case !repository || outranked || held && !e.gateway || e.gateway && e.idle && next.reached(now, e.idleMoved.Add(idleTerm)):
		e.gateway, e.vacantSince = false, time.Time{}
	case !e.gateway:
		if e.vacantSince.IsZero() {
			e.vacantSince = now
		}
		open := deadline.Latest(e.vacantSince.Add(claimDelay), e.idleMoved)
		e.gateway = !e.idle && next.reached(now, open.Add(claimStep*time.Duration(min(rank, maxClaimSteps))))
	}
	return e.gateway != was
}
