package fanout

import (
	"maps"
	"net/netip"
	"time"

	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Sight is a reader as one application sees it.
type Sight struct {
	Viewer rtps.GUIDPrefix
	Reader rtps.GUID
}

// audience is the readers on other hosts that could take the multicast of one interface's applications.
//
// A reader has the group for all its viewers or for none, since the participants of a process share what they are shown.
type audience struct {
	readers map[rtps.GUID]*reader
	// crowded has the topics that more than one participant read at the last review. Others gain nothing by multicast.
	crowded map[string]bool
	// bestEffort has the topics of such readers, on any host. One that is sent a reliable writer's first sample and
	// also hears it in the group takes it twice. So their topics are multicast only if bestEffortOnly says so of the writers.
	bestEffort     map[Sight]string
	bestEffortOnly func(topic string) bool
}

type reader struct {
	topic    string
	host     netip.Addr
	viewers  map[rtps.GUIDPrefix]bool
	grouped  bool
	appeared time.Time
}

// add reports whether the reader is to be shown with the group.
func (a *audience) add(s Sight, topic string, host netip.Addr, now time.Time) bool {
	r := a.readers[s.Reader]
	if r == nil {
		r = &reader{viewers: make(map[rtps.GUIDPrefix]bool), appeared: now}
		a.readers[s.Reader] = r
	}
	r.topic, r.host, r.viewers[s.Viewer] = topic, host, true
	return r.grouped
}

// remove reports whether that calls for a review: the reader has lost its last viewer, or was a best-effort one.
func (a *audience) remove(s Sight) bool {
	_, bestEffort := a.bestEffort[s]
	delete(a.bestEffort, s)
	r := a.readers[s.Reader]
	if r == nil {
		return bestEffort
	}
	delete(r.viewers, s.Viewer)
	if len(r.viewers) == 0 {
		delete(a.readers, s.Reader)
	}
	return bestEffort || len(r.viewers) == 0
}

func (a *audience) dismiss(viewer rtps.GUIDPrefix) {
	for guid := range a.readers {
		a.remove(Sight{viewer, guid})
	}
	maps.DeleteFunc(a.bestEffort, func(s Sight, _ string) bool { return s.Viewer == viewer })
}

// review returns the hosts that multicast would serve, each with the time at which its latest reader
// appeared, and the sights that gain or lose the group. A barred topic is sent by unicast.
func (a *audience) review(reaches func(netip.Addr, time.Time) bool, barred func(topic string) bool) (wanted map[netip.Addr]time.Time, outdated []Sight) {
	a.crowded, wanted = make(map[string]bool), make(map[netip.Addr]time.Time)
	one := make(map[string]rtps.GUIDPrefix)
	for guid, r := range a.readers {
		if other, found := one[r.topic]; found && other != guid.Prefix {
			a.crowded[r.topic] = true
		}
		one[r.topic] = guid.Prefix
	}
	maps.DeleteFunc(a.crowded, func(topic string, _ bool) bool { return barred(topic) })
	judged := make(map[string]bool)
	for _, topic := range a.bestEffort {
		if a.crowded[topic] && !judged[topic] {
			a.crowded[topic], judged[topic] = a.bestEffortOnly(topic), true
		}
	}
	for guid, r := range a.readers {
		if a.crowded[r.topic] {
			wanted[r.host] = deadline.Latest(wanted[r.host], r.appeared)
		}
		if grouped := a.crowded[r.topic] && reaches(r.host, r.appeared); grouped != r.grouped {
			r.grouped = grouped
			for viewer := range r.viewers {
				outdated = append(outdated, Sight{viewer, guid})
			}
		}
	}
	return wanted, outdated
}
