package topictree

import (
	"maps"
	"slices"

	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Changes returns what the viewer must be told since the last call, sorted by GUID,
// and counts it as told. A participant comes no later than its first endpoint, and
// goes with its last, which is listed too.
func (v *View) Changes() Delta {
	marked := slices.SortedFunc(maps.Keys(v.marked), rtps.GUID.Compare)
	v.marked, v.pruned = map[rtps.GUID]struct{}{}, 0
	delete(v.tree.views.stale, v)

	var d Delta
	var gone []rtps.GUID
	for i, guid := range marked {
		if !guid.IsParticipant() {
			v.updateEndpoint(guid, &d)
		}
		lastOfPrefix := i+1 == len(marked) || marked[i+1].Prefix != guid.Prefix
		if lastOfPrefix && v.updateParticipant(guid.Prefix, &d) {
			gone = append(gone, guid.Prefix.GUID())
		}
	}
	d.Removed = append(d.Removed, gone...)
	return d
}

func (v *View) updateEndpoint(guid rtps.GUID, d *Delta) {
	delete(v.kept, guid)
	e := v.tree.endpoint(guid)
	if e != nil && v.sees(e) {
		s := v.entry(guid.Prefix)
		if fingerprint, ok := s.endpoints[guid.Entity]; !ok || fingerprint != e.fingerprint {
			s.endpoints[guid.Entity] = e.fingerprint
			d.Endpoints = append(d.Endpoints, e.Endpoint)
		}
		return
	}
	s := v.shown[guid.Prefix]
	if s == nil {
		return
	}
	// Whether an endpoint is related depends on others of its participant, which may be missing too.
	certain := e != nil && e.topic.scope != ScopeRelated
	if _, ok := s.endpoints[guid.Entity]; ok && (certain || !v.keeps(guid, s)) {
		delete(s.endpoints, guid.Entity)
		d.Removed = append(d.Removed, guid)
	}
}

// updateParticipant reports whether the participant must be removed.
func (v *View) updateParticipant(prefix rtps.GUIDPrefix, d *Delta) bool {
	delete(v.kept, prefix.GUID())
	p, s := v.tree.participants[prefix], v.shown[prefix]
	needed := s != nil && len(s.endpoints) > 0
	switch {
	case p != nil && (needed || v.seesUnmatched(p)):
		if s = v.entry(prefix); s.fingerprint != p.fingerprint {
			s.fingerprint, s.agent = p.fingerprint, p.Agent
			d.Participants = append(d.Participants, p.Participant)
		}
		return false
	case s == nil || needed || p == nil && v.keeps(prefix.GUID(), s):
		return false
	}
	delete(v.shown, prefix)
	return true
}

func (v *View) keeps(guid rtps.GUID, s *shown) bool {
	if v.keep == nil || !v.keep(s.agent) {
		return false
	}
	v.kept[guid] = struct{}{}
	return true
}

func (v *View) sees(e *endpoint) bool {
	if e.held || v.isMember(e.owner) {
		return false
	}
	if v.observes(e.topic.space) && v.reaches(e.owner) || v.graphReaders[e.topic.space] > 0 && inGraph(v, e) {
		return true
	}
	return slices.ContainsFunc(v.own[e.topic], func(own *endpoint) bool {
		return own.Role != e.Role && allowed(own, e) && overlap(own.partitions, e.partitions)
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
