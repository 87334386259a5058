package linklock

import (
	"iter"

	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// SetAbsent replaces the records of an agent's users that have left the tree because
// it is silent, but are known to run on. They are judged as if they were still there.
func (a *Agents) SetAbsent(agent string, d topictree.Delta) error {
	absent := a.records.absent
	var gone topictree.Delta
	for p := range absent.ParticipantsOf(agent) {
		gone.Removed = append(gone.Removed, p.Prefix.GUID())
		for e := range absent.EndpointsOf(p.Prefix) {
			a.routes.touchTopic(e.Topic)
		}
	}
	for _, e := range d.Endpoints {
		a.routes.touchTopic(e.Topic)
	}
	_ = absent.Apply(gone) // A removal cannot fail.
	return absent.Apply(d)
}

// Ends yields the endpoints of a topic, with those of absent users.
func (a *Agents) Ends(topic string) iter.Seq2[topictree.Participant, topictree.Endpoint] {
	return a.records.ends(topic)
}

func (rs records) ends(topic string) iter.Seq2[topictree.Participant, topictree.Endpoint] {
	return func(yield func(topictree.Participant, topictree.Endpoint) bool) {
		for p, e := range rs.under(selector{topic: topic}) {
			if !yield(p, e) {
				return
			}
		}
		for e := range rs.absent.EndpointsOn(topic) {
			_, back := rs.tree.Participant(e.GUID.Prefix)
			if p, _ := rs.absent.Participant(e.GUID.Prefix); !back && !yield(p, e) {
				return
			}
		}
	}
}

// participant looks up one that is in the tree, or is an absent user.
func (rs records) participant(prefix rtps.GUIDPrefix) (topictree.Participant, bool) {
	if p, present := rs.tree.Participant(prefix); present {
		return p, true
	}
	return rs.absent.Participant(prefix)
}

func (rs records) hasEndpoint(guid rtps.GUID) bool {
	_, present := rs.tree.Endpoint(guid)
	_, absent := rs.absent.Endpoint(guid)
	return present || absent
}
