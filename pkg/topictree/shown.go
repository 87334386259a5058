package topictree

import (
	"cmp"
	"slices"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// knowledge is what a viewer has been shown.
type knowledge struct {
	participants map[rtps.GUIDPrefix]*shown
	// digest sums the fingerprints.
	digest uint64
}

// shown is what the viewer knows of one participant.
type shown struct {
	agent       string
	fingerprint uint64
	// endpoints is sorted by entity.
	endpoints []shownEndpoint
	// queued is set while the participant is in agenda.revisit.
	queued bool
}

type shownEndpoint struct {
	entity      rtps.EntityID
	fingerprint uint64
}

func (s *shown) find(entity rtps.EntityID) (int, bool) {
	return slices.BinarySearchFunc(s.endpoints, entity, func(e shownEndpoint, entity rtps.EntityID) int { return cmp.Compare(e.entity, entity) })
}

// put notes a record. It returns the entry of its participant, and whether the record is news.
func (k *knowledge) put(guid rtps.GUID, fingerprint uint64) (s *shown, news bool) {
	s = k.participants[guid.Prefix]
	if s == nil {
		s = &shown{}
		k.participants[guid.Prefix] = s
	}
	known := &s.fingerprint
	if !guid.IsParticipant() {
		i, found := s.find(guid.Entity)
		if !found {
			s.endpoints, news = slices.Insert(s.endpoints, i, shownEndpoint{entity: guid.Entity}), true
		}
		known = &s.endpoints[i].fingerprint
	}
	news = news || *known != fingerprint
	k.digest += fingerprint - *known
	*known = fingerprint
	return s, news
}

func (k *knowledge) has(guid rtps.GUID) bool {
	s := k.participants[guid.Prefix]
	if s == nil {
		return false
	}
	_, found := s.find(guid.Entity)
	return found || guid.IsParticipant()
}

// remove forgets a record that it has. A participant must have no endpoints left.
func (k *knowledge) remove(guid rtps.GUID) {
	s := k.participants[guid.Prefix]
	if guid.IsParticipant() {
		k.digest -= s.fingerprint
		delete(k.participants, guid.Prefix)
		return
	}
	i, _ := s.find(guid.Entity)
	k.digest -= s.endpoints[i].fingerprint
	s.endpoints = slices.Delete(s.endpoints, i, i+1)
}
