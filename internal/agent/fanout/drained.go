package fanout

import (
	"iter"
	"maps"
	"slices"

	"github.com/ttir-dds/ttir/pkg/client"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// drained knows the topics that must not be multicast, since a drained reader may hear the group. Only its own
// agent can make it forget the writer, and nothing tells whether that did: the repository says no more of a held reader.
type drained struct {
	readers map[rtps.GUID]listener
	topics  map[domainTopic]bool
	// inherited are the drains from before the agent's start, whose readers it has never heard of.
	inherited []client.Drain
}

// listener is a reader whose application is in the group.
type listener struct {
	owner    topictree.Participant
	endpoint topictree.Endpoint
}

type domainTopic struct {
	domain uint32
	name   string
}

// set takes the drains that are in force, and the readers that could hear the group.
func (d *drained) set(drains []client.Drain, known iter.Seq[listener]) {
	if d.readers == nil {
		d.readers, d.inherited = make(map[rtps.GUID]listener), slices.Clone(drains)
	}
	d.inherited = slices.DeleteFunc(d.inherited, func(old client.Drain) bool {
		return !slices.ContainsFunc(drains, func(drain client.Drain) bool { return drain.ID == old.ID })
	})
	held := func(r listener) bool {
		return slices.ContainsFunc(drains, func(drain client.Drain) bool { return drain.Hold.Selects(r.owner, r.endpoint) })
	}
	maps.DeleteFunc(d.readers, func(_ rtps.GUID, r listener) bool { return !held(r) })
	if len(drains) > 0 {
		for r := range known {
			if held(r) {
				d.readers[r.endpoint.GUID] = r
			}
		}
	}
	d.topics = make(map[domainTopic]bool)
	for _, r := range d.readers {
		d.topics[domainTopic{r.owner.Domain, r.endpoint.Topic}] = true
	}
}

// mayHaveHeld reports whether an inherited drain could hold a reader of the topic.
func (d *drained) mayHaveHeld(t domainTopic) bool {
	return slices.ContainsFunc(d.inherited, func(drain client.Drain) bool {
		h := drain.Hold
		return len(h.Participants)+len(h.Agents)+len(h.Apps) > 0 ||
			h.Selects(topictree.Participant{Domain: t.domain}, topictree.Endpoint{Role: rtps.RoleReader, Topic: t.name})
	})
}
