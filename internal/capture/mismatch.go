package capture

import (
	"maps"
	"slices"

	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// A topic's pairs grow with the square of its endpoints, so both are bounded.
const (
	maxMismatches = 10_000
	maxPairs      = 20_000_000
)

type member struct {
	*Endpoint
	owner *Participant
}

// mismatches judges the pairs of each topic, and reports whether it got through them all.
func mismatches(participants []*Participant) (found []Mismatch, complete bool) {
	writers, readers := map[string][]member{}, map[string][]member{}
	for _, p := range participants {
		for _, e := range p.Endpoints {
			side := readers
			if e.Role == rtps.RoleWriter {
				side = writers
			}
			side[e.Topic] = append(side[e.Topic], member{e, p})
		}
	}
	pairs := 0
	for _, topic := range slices.Sorted(maps.Keys(writers)) {
		for _, w := range writers[topic] {
			for _, r := range readers[topic] {
				if pairs++; pairs > maxPairs || len(found) == maxMismatches {
					return found, false
				}
				if w.endedBefore(r.Lifetime) || r.endedBefore(w.Lifetime) {
					continue
				}
				if v := diagnose.Judge(w.side(r), r.side(w)); v.Outcome != diagnose.Compatible {
					found = append(found, Mismatch{w.Endpoint, r.Endpoint, v})
				}
			}
		}
	}
	return found, true
}

func (l Lifetime) endedBefore(other Lifetime) bool {
	return !l.Left.IsZero() && l.Left.Before(other.Seen)
}

// side takes what the capture does not show of m's participant to be like the other's.
func (m member) side(other member) diagnose.Side {
	s := diagnose.Side{EndpointData: m.EndpointData, Domain: m.owner.Domain, Tag: m.owner.DomainTag, Vendor: m.owner.Vendor}
	if !m.owner.HasDomain {
		s.Domain = other.owner.Domain
	}
	if !m.owner.Announced {
		s.Tag = other.owner.DomainTag
	}
	return s
}
