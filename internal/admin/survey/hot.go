package survey

import (
	"cmp"
	"slices"

	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// A topic is hot with at least hotIntroductions, and hotRatio for each of its
// endpoints. Only many writers with many readers get there, which grows with the square.
const (
	hotIntroductions = 100
	hotRatio         = 4
)

// Hot is a topic that causes many introductions, with what each scope would save.
type Hot struct {
	Topic
	// SavedByRelated assumes that every hot topic that is global gets that scope,
	// since one that stays global keeps all its participants related.
	SavedByRelated, SavedByHost int
}

// Relief returns the scope to suggest, and what it saves, which may be nothing. It
// prefers related, which parts no two participants that have other business together.
func (h Hot) Relief() (topictree.Scope, int) {
	if 2*h.SavedByRelated >= h.Introductions || h.SavedByRelated >= h.SavedByHost {
		return topictree.ScopeRelated, h.SavedByRelated
	}
	return topictree.ScopeHost, h.SavedByHost
}

type couple [2]rtps.GUIDPrefix

func coupleOf(a, b *Member) couple {
	if a.GUID.Compare(b.GUID) > 0 {
		a, b = b, a
	}
	return couple{a.GUID.Prefix, b.GUID.Prefix}
}

type heat struct {
	hot []sample
	// related has the participants that would stay connected by other topics.
	related map[couple]struct{}
}

func newHeat() *heat { return &heat{related: map[couple]struct{}{}} }

func (h *heat) add(s *sample) {
	hot := s.Introductions >= max(hotIntroductions, hotRatio*s.Endpoints)
	if hot {
		h.hot = append(h.hot, *s)
	}
	if s.Scope == topictree.ScopeHost || s.Scope == topictree.ScopeGlobal && !hot {
		for _, pair := range s.pairs {
			h.related[coupleOf(&s.members[pair[0]], &s.members[pair[1]])] = struct{}{}
		}
	}
}

func (h *heat) report() (report []Hot) {
	for _, s := range h.hot {
		hot := Hot{Topic: s.Topic}
		for _, pair := range s.pairs {
			w, r := &s.members[pair[0]], &s.members[pair[1]]
			if w.Owner.Prefix == r.Owner.Prefix || w.Owner.Observer || r.Owner.Observer {
				continue
			}
			if w.Owner.Agent != r.Owner.Agent {
				hot.SavedByHost += s.stride
			}
			if _, related := h.related[coupleOf(w, r)]; !related && s.Scope == topictree.ScopeGlobal {
				hot.SavedByRelated += s.stride
			}
		}
		report = append(report, hot)
	}
	slices.SortStableFunc(report, func(a, b Hot) int { return cmp.Compare(b.Introductions, a.Introductions) })
	return report
}
