package capture

import (
	"fmt"
	"maps"
	"slices"

	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// A topic's pairs grow with the square of its endpoints, so the list and the work are bounded.
const (
	maxMismatches = 10_000
	// maxCost counts plain pairs, as [diagnose.Cost] does. It takes some seconds.
	maxCost = 20_000_000
)

type member struct {
	*Endpoint
	owner *Participant
	load  diagnose.Load
}

// spokeTo says that the first participant addressed the second, or was shown to it.
type spokeTo [2]rtps.GUIDPrefix

// mismatches judges the pairs of each topic while the budget lasts, and returns how many it left unjudged.
func mismatches(participants []*Participant, contacts map[spokeTo]struct{}, budget int64) (found []Mismatch, unjudged int64) {
	writers, readers := map[string][]member{}, map[string][]member{}
	for _, p := range participants {
		for _, e := range p.Endpoints {
			side := readers
			if e.Role == rtps.RoleWriter {
				side = writers
			}
			side[e.Topic] = append(side[e.Topic], member{e, p, diagnose.LoadOf(e.Partitions)})
		}
	}
	for _, topic := range slices.Sorted(maps.Keys(writers)) {
		for _, w := range writers[topic] {
			for i, r := range readers[topic] {
				budget -= diagnose.Cost(w.load, r.load) + w.bulk() + r.bulk()
				if budget < 0 || len(found) == maxMismatches {
					unjudged += int64(len(readers[topic]) - i)
					break
				}
				if w.endedBefore(r.Lifetime) || r.endedBefore(w.Lifetime) {
					continue
				}
				if v := judge(w, r, contacts); v.Outcome != diagnose.Compatible {
					found = append(found, Mismatch{w.Endpoint, r.Endpoint, v})
				}
			}
		}
	}
	return found, unjudged
}

// bulk is the cost of comparing the rest of a record, which in a file may be of any size.
func (m member) bulk() int64 { return int64(m.trail.size+m.owner.trail.size) >> 13 }

// judge does not let the domains part two that are seen to have met, where they need not be
// equal: a Discovery Server ignores them, and one that was inferred from ports may be wrong.
func judge(w, r member, contacts map[spokeTo]struct{}) diagnose.Verdict {
	writer, reader := w.side(r), r.side(w)
	if writer.Domain == reader.Domain {
		return diagnose.Judge(writer, reader)
	}
	_, there := contacts[spokeTo{w.owner.Prefix, r.owner.Prefix}]
	_, back := contacts[spokeTo{r.owner.Prefix, w.owner.Prefix}]
	served := w.owner.served && r.owner.served
	if served || there && back && (w.owner.inferred || r.owner.inferred) {
		reader.Domain = writer.Domain
	}
	verdict := diagnose.Judge(writer, reader)
	if served && !there && !back {
		verdict.Add(diagnose.Finding{
			Cause: diagnose.CauseDomain, Outcome: diagnose.Undecided, Offered: fmt.Sprint(w.owner.Domain), Requested: fmt.Sprint(r.owner.Domain),
			Advice: "a Discovery Server may join clients of different domains, but the capture does not show these two meet",
		})
	}
	return verdict
}

// side takes what the capture does not show of m's participant to be like the other's.
func (m member) side(other member) diagnose.Side {
	s := m.owner.Side(m.Endpoint)
	if !m.owner.HasDomain {
		s.Domain = other.owner.Domain
	}
	if !m.owner.Announced {
		s.Tag = other.owner.DomainTag
	}
	return s
}

// Side returns one of the participant's endpoints as it is judged.
func (p *Participant) Side(e *Endpoint) diagnose.Side {
	s := diagnose.Side{EndpointData: e.EndpointData, Domain: p.Domain, Tag: p.DomainTag, Vendor: p.Vendor}
	if p.Announced {
		s.Release = diagnose.ReleaseOf(&p.ParticipantData)
	}
	return s
}
