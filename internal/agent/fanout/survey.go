package fanout

import (
	"net/netip"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/deadline"
)

const (
	// retryWait is between the probes of a host that has yet to answer. After as many as patience the host
	// counts as out of reach, and the wait doubles up to longestWait.
	retryWait, longestWait = 400 * time.Millisecond, 5 * time.Minute
	patience               = 5
	// checkPeriod is between the checks of a host while data is multicast. With the retries it stays
	// below the 10 s that Cyclone DDS takes to notice the loss of multicast under plain SDP.
	checkPeriod = 5 * time.Second
	// freshness is how long an answer spares its host a check.
	freshness = time.Second
)

// survey finds out which hosts one interface's multicast reaches. It asks a host until that
// answers, and again only for a new reader or while data is multicast, so a quiet network stays quiet.
type survey struct {
	hosts map[netip.Addr]*host
	// round numbers the latest probe.
	round uint32
	// restUntil is when data calls for the next check.
	restUntil time.Time
}

type host struct {
	reached  bool
	answered time.Time
	// asOf is when the probes began that it last answered, and newest when its latest reader appeared.
	// An answer says nothing of a later reader, whose application may be unable to hear the group.
	asOf, newest time.Time
	// askAt is zero unless an answer is awaited. It has been asked in tries probes, from the round first on.
	askAt time.Time
	tries int
	first uint32
	began time.Time
}

// newSurvey takes a random round, so that an answer has to come from one who heard the probe.
func newSurvey(round uint32) *survey { return &survey{hosts: make(map[netip.Addr]*host), round: round} }

// want replaces the hosts that are of interest, each with the time at which its latest reader appeared.
func (s *survey) want(now time.Time, wanted map[netip.Addr]time.Time) {
	for address := range s.hosts {
		if _, kept := wanted[address]; !kept {
			delete(s.hosts, address)
		}
	}
	for address, newest := range wanted {
		if s.hosts[address] == nil {
			s.hosts[address] = new(host)
		}
		h := s.hosts[address]
		h.newest = newest
		if h.askAt.IsZero() && !s.reaches(address, newest) {
			h.askAt = now
		}
	}
}

// reaches reports whether multicast is known to arrive at a host's reader that appeared at a time.
func (s *survey) reaches(address netip.Addr, appeared time.Time) bool {
	h := s.hosts[address]
	return h != nil && h.reached && !h.asOf.Before(appeared)
}

// answer reports whether some reader of the host was not known to be reached until now.
func (s *survey) answer(now time.Time, address netip.Addr, round uint32) (news bool) {
	h := s.hosts[address]
	if h == nil || h.tries == 0 || round-h.first > s.round-h.first {
		return false
	}
	news = !s.reaches(address, h.newest)
	*h = host{reached: true, answered: now, asOf: h.began, newest: h.newest}
	return news
}

// watchful reports whether data that is multicast now would start a check.
func (s *survey) watchful(now time.Time) bool {
	if now.Before(s.restUntil) {
		return false
	}
	for _, h := range s.hosts {
		if h.reached {
			return true
		}
	}
	return false
}

// noteData checks that the hosts are still reached, unless that was done lately.
func (s *survey) noteData(now time.Time) {
	if !s.watchful(now) {
		return
	}
	s.restUntil = now.Add(checkPeriod)
	for _, h := range s.hosts {
		if h.askAt.IsZero() && now.Sub(h.answered) >= freshness {
			h.askAt = now
		}
	}
}

// flush returns the hosts to ask in a new round, those that are no longer reached, and when to call again.
func (s *survey) flush(now time.Time) (ask, lost []netip.Addr, next time.Time) {
	for address, h := range s.hosts {
		if !h.askAt.IsZero() && !now.Before(h.askAt) {
			if h.reached && h.tries >= patience {
				h.reached, lost = false, append(lost, address)
			}
			if h.tries == 0 {
				h.first, h.began = s.round+1, now
			}
			h.tries++
			h.askAt, ask = now.Add(waitAfter(h.tries)), append(ask, address)
		}
		next = deadline.Earliest(next, h.askAt)
	}
	if len(ask) > 0 {
		s.round++
	}
	if now.Before(s.restUntil) {
		next = deadline.Earliest(next, s.restUntil)
	}
	slices.SortFunc(ask, netip.Addr.Compare)
	return ask, lost, next
}

func waitAfter(tries int) time.Duration {
	const enoughDoublings = 16
	return min(retryWait<<min(max(tries-patience, 0), enoughDoublings), longestWait)
}

// verdicts returns the hosts that are reached, and those that have had time to answer and are not.
func (s *survey) verdicts() (reached, missed []netip.Addr) {
	for address, h := range s.hosts {
		if h.reached {
			reached = append(reached, address)
		} else if h.tries > patience {
			missed = append(missed, address)
		}
	}
	return reached, missed
}
