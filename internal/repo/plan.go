package repo

import (
	"iter"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/repo/index"
	"github.com/ttir-dds/ttir/internal/repo/layout"
	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// planRecordBytes bounds the announcements of a batch as followers get them, inflated.
const planRecordBytes = 2 << 20

// The words of a note, besides the prefixes of the participants that changed.
const (
	noteRouting = "routing"
	noteRepair  = "repair"
)

// plan is a batch being built. It shows the replica with the batch's changes laid over it.
// Its methods that change something return false, with no change, if the batch is full.
type plan struct {
	// What the batch starts from. Its changes of endpoints are counted in damper at once.
	tree     *topictree.Tree
	routing  *routing.State
	damper   *damper
	now      time.Time
	revision uint64

	// documents has the operations on /routing, and ops those on /topic. Those on /entity
	// come from entities, at the end.
	documents routing.Draft
	ops       []store.Op
	entities  *layout.Entities
	// arrivals joins the documents at the end.
	arrivals routing.Arrivals
	// fence commits the batch even if it is empty. closed admits no further task.
	fence, closed bool
	repair        bool
	// size counts all but the documents.
	size, recordBytes int

	// A nil record is a removed one.
	participants map[rtps.GUIDPrefix]*topictree.Participant
	endpoints    map[rtps.GUIDPrefix]map[rtps.EntityID]*topictree.Endpoint
	// putOn lists the endpoints that were stored, by topic.
	putOn map[string][]rtps.GUID
	// The batch's net additions.
	addedParticipants, addedEndpoints int
	addedTo                           map[rtps.GUIDPrefix]int
	touchedBy                         map[string]bool
	// expired holds the participants that lose records because their agent is silent.
	expired dp.Prefixes
	// reindexed lists what the changes mean for /topic.
	reindexed []index.Change

	// onCommit runs before the replicas are told, so its replies travel with the commit.
	onCommit, onApplied []func()
}

func newPlan(r *replica, d *damper, now time.Time) *plan {
	state := r.routing
	return &plan{
		tree: state.Tree(), routing: state, damper: d, now: now, revision: r.head.Revision, arrivals: state.Arrivals(),
		entities:     layout.NewEntities(state.Tree()),
		participants: map[rtps.GUIDPrefix]*topictree.Participant{},
		endpoints:    map[rtps.GUIDPrefix]map[rtps.EntityID]*topictree.Endpoint{},
		documents:    state.Draft(),
		addedTo:      map[rtps.GUIDPrefix]int{},
		putOn:        map[string][]rtps.GUID{},
		touchedBy:    map[string]bool{},
		expired:      dp.Prefixes{},
	}
}

func (p *plan) then(f func()) { p.onCommit = append(p.onCommit, f) }

// empty reports whether the replica shows all that the tasks so far did.
func (p *plan) empty() bool { return p.bytes()+len(p.onCommit) == 0 }

// commits reports whether the batch must go to the store.
func (p *plan) commits() bool { return p.bytes() > 0 || p.fence }

func (p *plan) bytes() int { return p.size + p.documents.Size() }

func (p *plan) fits(cost int) bool {
	return p.bytes() == 0 || p.bytes()+cost <= layout.BatchBytes && p.recordBytes < planRecordBytes
}

func (p *plan) tryAdd(op store.Op) bool {
	if !p.fits(layout.Cost(op)) {
		return false
	}
	p.ops, p.size = append(p.ops, op), p.size+layout.Cost(op)
	return true
}

// tryEdit makes a change to /entity, if the batch also has room for so many more bytes.
func (p *plan) tryEdit(edit layout.Edit, more int) bool {
	cost := edit.Size + layout.NoteBytes + more
	if !p.fits(cost) {
		return false
	}
	p.size += cost
	p.entities.Keep(edit)
	return true
}

func (p *plan) Participant(prefix rtps.GUIDPrefix) (topictree.Participant, bool) {
	switch record, changed := p.participants[prefix]; {
	case !changed:
		return p.tree.Participant(prefix)
	case record == nil:
		return topictree.Participant{}, false
	default:
		return *record, true
	}
}

func (p *plan) Endpoint(guid rtps.GUID) (topictree.Endpoint, bool) {
	switch record, changed := p.endpoints[guid.Prefix][guid.Entity]; {
	case !changed:
		return p.tree.Endpoint(guid)
	case record == nil:
		return topictree.Endpoint{}, false
	default:
		return *record, true
	}
}

func (p *plan) endpointsOf(prefix rtps.GUIDPrefix) []topictree.Endpoint {
	var list []topictree.Endpoint
	for e := range p.tree.EndpointsOf(prefix) {
		if _, changed := p.endpoints[prefix][e.GUID.Entity]; !changed {
			list = append(list, e)
		}
	}
	for _, e := range p.endpoints[prefix] {
		if e != nil {
			list = append(list, *e)
		}
	}
	dp.Sort(topictree.Delta{Endpoints: list})
	return list
}

func (p *plan) counts() (participants, endpoints int) {
	participants, endpoints = p.tree.Counts()
	return participants + p.addedParticipants, endpoints + p.addedEndpoints
}

func (p *plan) endpointCount(prefix rtps.GUIDPrefix) int {
	// Replicas add before they remove, so the batch's removals make no room yet.
	return p.tree.EndpointCount(prefix) + p.addedTo[prefix]
}

func (p *plan) putParticipant(record topictree.Participant, exists bool) bool {
	if !p.tryEdit(layout.EditParticipant(record), 0) {
		return false
	}
	p.participants[record.Prefix] = &record
	p.recordBytes += len(record.Data)
	if !exists {
		p.addedParticipants++
	}
	return true
}

func (p *plan) removeParticipant(record topictree.Participant) bool {
	for _, e := range p.endpointsOf(record.Prefix) {
		if !p.removeEndpoint(e) {
			return false
		}
	}
	if !p.tryEdit(layout.EditParticipant(record), 0) {
		return false
	}
	p.participants[record.Prefix] = nil
	p.addedParticipants--
	return true
}

func (p *plan) setEndpoint(guid rtps.GUID, record *topictree.Endpoint) {
	if p.endpoints[guid.Prefix] == nil {
		p.endpoints[guid.Prefix] = map[rtps.EntityID]*topictree.Endpoint{}
	}
	p.endpoints[guid.Prefix][guid.Entity] = record
}

func (p *plan) StagesOf(e topictree.Endpoint) []string {
	owner, _ := p.Participant(e.GUID.Prefix)
	return p.routing.StagesOf(owner, e)
}

func (p *plan) EndpointsOn(topic string) iter.Seq[topictree.Endpoint] {
	return func(yield func(topictree.Endpoint) bool) {
		for e := range p.tree.EndpointsOn(topic) {
			if _, changed := p.endpoints[e.GUID.Prefix][e.GUID.Entity]; !changed && !yield(e) {
				return
			}
		}
		for _, guid := range slices.Compact(slices.SortedFunc(slices.Values(p.putOn[topic]), rtps.GUID.Compare)) {
			if e, present := p.Endpoint(guid); present && e.Topic == topic && !yield(e) {
				return
			}
		}
	}
}

// editFor returns what stores e. An endpoint that exists must have kept its topic and role.
func (p *plan) editFor(e topictree.Endpoint) layout.Edit {
	if old, exists := p.Endpoint(e.GUID); exists {
		return p.entities.EditEndpoint(&old, &e)
	}
	return p.entities.EditEndpoint(nil, &e)
}

func (p *plan) putEndpoint(e topictree.Endpoint) bool {
	owner, _ := p.Participant(e.GUID.Prefix)
	routed := p.routing.Routed(owner, e)
	reserve := 0
	if routed && p.arrivals.Empty() {
		reserve = routing.ArrivalsBytes
	}
	if routed && p.arrivals.Full() || !p.tryEdit(p.editFor(e), reserve) {
		return false
	}
	if routed {
		p.arrivals.Add(owner, e)
	}
	if _, exists := p.Endpoint(e.GUID); !exists {
		p.addedEndpoints++
		p.addedTo[e.GUID.Prefix]++
		p.reindex(e)
		p.damper.joined(e, p.now)
	}
	p.setEndpoint(e.GUID, &e)
	p.putOn[e.Topic] = append(p.putOn[e.Topic], e.GUID)
	p.recordBytes += len(e.Data)
	return true
}

// reindex notes that the triples of endpoints may have changed.
func (p *plan) reindex(endpoints ...topictree.Endpoint) {
	for _, e := range endpoints {
		p.reindexed = append(p.reindexed, index.Change{Topic: e.Topic, Endpoint: e.GUID})
	}
}

func (p *plan) removeEndpoint(e topictree.Endpoint) bool {
	if !p.tryEdit(p.entities.EditEndpoint(&e, nil), 0) {
		return false
	}
	p.setEndpoint(e.GUID, nil)
	p.addedEndpoints--
	p.reindex(e)
	p.damper.left(e, p.now)
	return true
}

// batch ends the plan.
func (p *plan) batch() store.Batch {
	p.documents.PutArrivals(p.arrivals, p.revision)
	changed := map[string]bool{}
	for prefix := range p.participants {
		changed[prefix.String()] = true
	}
	for prefix := range p.endpoints {
		changed[prefix.String()] = true
	}
	if p.documents.Size() > 0 {
		changed[noteRouting] = true
	}
	if p.repair {
		changed[noteRepair] = true
	}
	return store.Batch{Ops: append(append(p.ops, p.documents.Ops()...), p.entities.Ops(p)...), Note: []byte(strings.Join(slices.Sorted(maps.Keys(changed)), " "))}
}

// message returns the batch's net effect, as replicas apply it.
func (p *plan) message() *ttirv1.LeaderMessage {
	var d topictree.Delta
	for prefix, record := range p.participants {
		if record == nil {
			d.Removed = append(d.Removed, prefix.GUID())
		} else {
			d.Participants = append(d.Participants, *record)
		}
	}
	for prefix, endpoints := range p.endpoints {
		for entity, record := range endpoints {
			if record == nil {
				d.Removed = append(d.Removed, rtps.GUID{Prefix: prefix, Entity: entity})
			} else {
				d.Endpoints = append(d.Endpoints, *record)
			}
		}
	}
	dp.Sort(d)
	return &ttirv1.LeaderMessage{Changes: dp.Encode(d), Expired: dp.EncodePrefixes(p.expired.Sorted()), Documents: p.documents.Documents()}
}
