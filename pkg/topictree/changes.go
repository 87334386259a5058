package topictree

import (
	"math"
	"slices"

	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Changes returns what the viewer must be told since the last call, sorted by GUID,
// and counts it as told. A participant comes no later than its first endpoint, and
// goes with its last, which is listed too.
func (v *View) Changes() Delta {
	d, _ := v.SomeChanges(math.MaxInt)
	return d
}

// SomeChanges is Changes for a view that may be large. It looks at no more than limit records,
// and reports whether others are left, even if it found no change.
func (v *View) SomeChanges(limit int) (d Delta, more bool) {
	marked := v.agenda.take(limit)
	var gone []rtps.GUID
	for i, guid := range marked {
		d.Endpoints, d.Participants = widened(d.Endpoints, i, len(marked)), widened(d.Participants, i, len(marked))
		if !guid.IsParticipant() {
			v.updateEndpoint(guid, &d)
		}
		lastOfPrefix := i+1 == len(marked) || marked[i+1].Prefix != guid.Prefix
		if lastOfPrefix && v.updateParticipant(guid.Prefix, &d) {
			gone = append(gone, guid.Prefix.GUID())
		}
	}
	d.Removed = append(d.Removed, gone...)
	return d, !v.agenda.empty()
}

// widened gives a list that is full the room that it will need if it goes on filling at its rate.
// Growing by itself, a long one would leave several times its size as garbage.
func widened[T any](list []T, done, all int) []T {
	if len(list) < 8 || len(list) < cap(list) {
		return list
	}
	return slices.Grow(list, len(list)*(all-done)/done)
}

func (v *View) updateEndpoint(guid rtps.GUID, d *Delta) {
	e := v.tree.endpoint(guid)
	if e != nil && v.sees(e) {
		if _, news := v.shown.put(guid, e.fingerprint); news {
			d.Endpoints = append(d.Endpoints, e.record())
		}
		return
	}
	if !v.shown.has(guid) {
		return
	}
	// Whether an endpoint is related depends on others of its participant, which may be missing too.
	if certain := e != nil && v.tree.ScopeOf(e.topic.name) != ScopeRelated; certain || !v.keeps(guid.Prefix) {
		v.shown.remove(guid)
		d.Removed = append(d.Removed, guid)
	}
}

// updateParticipant reports whether the participant must be removed.
func (v *View) updateParticipant(prefix rtps.GUIDPrefix, d *Delta) bool {
	p, s := v.tree.participants[prefix], v.shown.participants[prefix]
	needed := s != nil && len(s.endpoints) > 0
	switch {
	case p != nil && (needed || v.seesUnmatched(p)):
		if s, news := v.shown.put(prefix.GUID(), p.fingerprint); news {
			s.agent = p.Agent
			d.Participants = append(d.Participants, p.Participant)
		}
		return false
	case s == nil || needed || p == nil && v.keeps(prefix):
		return false
	}
	v.shown.remove(prefix.GUID())
	delete(v.kept, prefix)
	return true
}

func (v *View) keeps(prefix rtps.GUIDPrefix) bool {
	if v.keep == nil || !v.keep(v.shown.participants[prefix].agent) {
		return false
	}
	v.kept[prefix] = struct{}{}
	return true
}

func (v *View) sees(e *endpoint) bool {
	if e.held || v.isMember(e.owner) {
		return false
	}
	if v.observes(e.topic.space) && v.reaches(e.owner) {
		return true
	}
	scope := v.tree.ScopeOf(e.topic.name)
	return v.graphReaders[e.topic.space] > 0 && inGraph(v, scope, e) || slices.ContainsFunc(v.own[e.topic], func(own *endpoint) bool {
		return own.role != e.role && v.tree.allowed(scope, own, e) && own.overlaps(e)
	})
}

// seesUnmatched reports whether the viewer must know p even with no endpoint of it.
func (v *View) seesUnmatched(p *participant) bool {
	return !v.isMember(p) && (v.observes(p.space()) || p.Secure && v.secure[p.space()] > 0) && v.reaches(p)
}

// reaches reports whether confinement lets the view's observers and secure members see p, which is no member.
func (v *View) reaches(p *participant) bool {
	if v.byAgent {
		return !p.reach.Has(reach.Confined)
	}
	return v.tree.participants[v.prefix].meets(p)
}
