package routing

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// These bound a probation, so that it fits in a batch. Those beyond them are not awaited.
const (
	maxAwaited     = 10000
	maxUsers       = 1000
	maxArrivals    = 1000
	maxAgentsBytes = 32 << 10
	// ArrivalsBytes is the most that the probation of some Arrivals takes of a batch.
	ArrivalsBytes = 72 << 10
)

type probationDocument struct {
	Hold holdDocument `json:"hold"`
	// Awaited has the users too, since it is all that a node of release b4fbd8f sends probes to.
	Awaited []hexPrefix `json:"awaited"`
	// Users is left out where there are arrivals, whose awaited are all users.
	Users    []hexPrefix `json:"users,omitempty"`
	Agents   []string    `json:"agents,omitempty"`
	Arrivals []string    `json:"arrivals,omitempty"`
	// LastsMs is the time from the writing to Until. A node that reads it later waits that much longer.
	LastsMs *int64 `json:"lasts_ms,omitempty"`
}

func first[T any](items []T, n int) []T { return items[:min(len(items), n)] }

func someAgents(names []string) []string {
	size := 0
	for i, name := range names {
		if size += len(JSON(name)) + 1; size > maxAgentsBytes {
			return names[:i]
		}
	}
	return names
}

// PutProbation stores a probation, or deletes one that is over.
func (d *Draft) PutProbation(p linklock.Probation, now time.Time) {
	if p.Over() {
		d.Delete(ProbationPath(p.Drain))
		return
	}
	users := first(p.Users, maxUsers)
	awaited := slices.Compact(slices.SortedFunc(slices.Values(slices.Concat(first(p.Participants, maxAwaited), users)), rtps.GUIDPrefix.Compare))
	doc := probationDocument{Hold: documentOfHold(p.Hold), Awaited: convert[hexPrefix](awaited), Agents: someAgents(p.Agents)}
	for _, guid := range p.Arrivals {
		doc.Arrivals = append(doc.Arrivals, guid.String())
	}
	if len(p.Arrivals) == 0 {
		doc.Users = convert[hexPrefix](users)
	}
	if !p.Until.IsZero() && len(p.Users)+len(p.Agents) > 0 {
		doc.LastsMs = new(p.Until.Sub(now).Milliseconds())
	}
	d.Put(ProbationPath(p.Drain), JSON(doc))
}

func decodeProbation(id string, data []byte, now time.Time) (linklock.Probation, error) {
	doc, err := fromJSON[probationDocument](data)
	p := linklock.Probation{Drain: id, Hold: doc.Hold.hold(), Users: convert[rtps.GUIDPrefix](doc.Users), Agents: doc.Agents}
	for _, text := range doc.Arrivals {
		guid, err := rtps.ParseGUID(text)
		if err != nil {
			return linklock.Probation{Drain: id}, err
		}
		p.Arrivals = append(p.Arrivals, guid)
	}
	if len(p.Arrivals) > 0 {
		p.Users = convert[rtps.GUIDPrefix](doc.Awaited)
	} else {
		p.Participants = slices.DeleteFunc(convert[rtps.GUIDPrefix](doc.Awaited), func(prefix rtps.GUIDPrefix) bool { return slices.Contains(p.Users, prefix) })
	}
	if doc.LastsMs != nil {
		p.Until = now.Add(time.Duration(*doc.LastsMs) * time.Millisecond)
	}
	return p, err
}

const arrivalsName = "new-"

// IsArrivals reports whether a path is that of the probation of some Arrivals.
func IsArrivals(at string) bool { return strings.HasPrefix(at, ProbationPath(arrivalsName)) }

// Arrivals collects the endpoints that one batch makes new to a route, or to their counterparts.
// Their probation is stored in the same batch, so that no leader can count on them too early.
type Arrivals struct {
	state     *State
	endpoints []rtps.GUID
	users     dp.Prefixes
	// sides has the participants on each side of a topic: those in the tree, and those added since.
	// A side is emptied once they are all among the users.
	sides map[side]*[]rtps.GUIDPrefix
}

type side struct {
	topic, tag string
	domain     uint32
	role       rtps.Role
}

func sideOf(p topictree.Participant, e topictree.Endpoint) side {
	return side{e.Topic, reach.OwnTag(p.Tag), p.Domain, e.Role}
}

// Arrivals returns an empty collection. The state must not change while it is in use.
func (s *State) Arrivals() Arrivals { return Arrivals{state: s} }

// Routed reports whether an endpoint provides or uses some stage.
func (s *State) Routed(p topictree.Participant, e topictree.Endpoint) bool {
	return len(s.locks.StagesOf(p, e)) > 0 || uses(s.locks, p, e)
}

func uses(locks *linklock.State, p topictree.Participant, e topictree.Endpoint) bool {
	e.Role = e.Role.Opposite()
	return len(locks.StagesOf(p, e)) > 0
}

// Empty reports whether nothing was added.
func (a *Arrivals) Empty() bool { return a.sides == nil }

// Full reports whether the next endpoint belongs in another batch.
func (a *Arrivals) Full() bool { return len(a.endpoints) >= maxArrivals }

// Add takes an endpoint, which need not be in the tree. One with no counterpart needs no probation.
func (a *Arrivals) Add(p topictree.Participant, e topictree.Endpoint) {
	if a.sides == nil {
		a.sides, a.users = map[side]*[]rtps.GUIDPrefix{}, dp.Prefixes{}
	}
	own := sideOf(p, e)
	opposite := own
	opposite.role = e.Role.Opposite()
	mine, theirs := a.side(own), a.side(opposite)
	*mine = append(*mine, p.Prefix)
	if *theirs == nil || a.Full() {
		return
	}
	a.endpoints, a.users[p.Prefix] = append(a.endpoints, e.GUID), true
	for _, prefix := range *theirs {
		a.users[prefix] = true
	}
	*theirs = (*theirs)[:0]
}

func (a *Arrivals) side(s side) *[]rtps.GUIDPrefix {
	if a.sides[s] == nil {
		var prefixes []rtps.GUIDPrefix
		for p, e := range a.state.locks.Agents().Ends(s.topic) {
			if sideOf(p, e) == s {
				prefixes = append(prefixes, p.Prefix)
			}
		}
		a.sides[s] = &prefixes
	}
	return a.sides[s]
}

// AddProviders adds the endpoints that provide a route's stages, on the topics that are chosen.
func (a *Arrivals) AddProviders(route linklock.Route, chosen func(topic string) bool) {
	for _, stage := range route.Stages {
		for _, topic := range stage.Topics {
			if chosen(topic) {
				a.addOn(topic, func(p topictree.Participant, e topictree.Endpoint) bool {
					return sideOf(p, e) == (side{topic, route.Tag, route.Domain, e.Role}) && e.Role.String() == string(stage.Role)
				})
			}
		}
	}
}

// AddUsers adds the endpoints under a hold that use a stage.
func (a *Arrivals) AddUsers(hold topictree.Hold) {
	for _, route := range a.state.locks.Routes() {
		for _, stage := range route.Stages {
			for _, topic := range stage.Topics {
				a.addOn(topic, func(p topictree.Participant, e topictree.Endpoint) bool {
					return hold.Selects(p, e) && uses(a.state.locks, p, e)
				})
			}
		}
	}
}

func (a *Arrivals) addOn(topic string, chosen func(topictree.Participant, topictree.Endpoint) bool) {
	owners, endpoints := map[rtps.GUIDPrefix]topictree.Participant{}, []topictree.Endpoint{}
	for p, e := range a.state.locks.Agents().Ends(topic) {
		if chosen(p, e) {
			owners[p.Prefix], endpoints = p, append(endpoints, e)
		}
	}
	dp.Sort(topictree.Delta{Endpoints: endpoints})
	for _, e := range endpoints {
		a.Add(owners[e.GUID.Prefix], e)
	}
}

// PutArrivals stores the probation of what has arrived in the batch that follows a revision.
func (d *Draft) PutArrivals(a Arrivals, revision uint64) {
	if len(a.endpoints) == 0 {
		return
	}
	// If there are too many, those that are awaited for longest matter most.
	var silent, others []rtps.GUIDPrefix
	for _, prefix := range a.users.Sorted() {
		if p, present := a.state.tree.Participant(prefix); !present || !a.state.locks.Agents().Live(p.Agent) {
			silent = append(silent, prefix)
		} else {
			others = append(others, prefix)
		}
	}
	slices.SortFunc(a.endpoints, rtps.GUID.Compare)
	d.PutProbation(linklock.Probation{
		Drain: fmt.Sprintf("%s%016x", arrivalsName, revision+1), Users: append(silent, others...), Arrivals: slices.Compact(a.endpoints),
	}, time.Time{})
}
