package repo

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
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
	// What the batch starts from. Its changes of endpoints are counted in layout and damper at once.
	tree     *topictree.Tree
	routing  *routing.State
	layout   *layout.Layout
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
	// written has the index of the operation that last wrote each znode.
	written map[string]int
	// fence commits the batch even if it is empty. closed admits no further task.
	fence, closed bool
	repair        bool
	// size counts all but the documents.
	size, recordBytes int

	// A nil record is a removed one.
	participants map[rtps.GUIDPrefix]*topictree.Participant
	endpoints    map[rtps.GUIDPrefix]map[rtps.EntityID]*topictree.Endpoint
	// The batch's net additions.
	addedParticipants, addedEndpoints int
	addedTo                           map[rtps.GUIDPrefix]int
	addedOn                           map[string][]rtps.GUID
	touchedBy                         map[string]bool
	// expired holds the participants that lose records because their agent is silent.
	expired dp.Prefixes
	// stale lists endpoints whose triples a later task must rewrite.
	stale [][]rtps.GUID

	// onCommit runs before the replicas are told, so its replies travel with the commit.
	onCommit, onApplied []func()
}

func newPlan(r *replica, l *layout.Layout, d *damper, now time.Time) *plan {
	state := r.routing
	return &plan{
		tree: state.Tree(), routing: state, layout: l, damper: d, now: now, revision: r.head.Revision, arrivals: state.Arrivals(),
		entities:     layout.NewEntities(state.Tree()),
		participants: map[rtps.GUIDPrefix]*topictree.Participant{},
		endpoints:    map[rtps.GUIDPrefix]map[rtps.EntityID]*topictree.Endpoint{},
		documents:    state.Draft(),
		addedTo:      map[rtps.GUIDPrefix]int{},
		addedOn:      map[string][]rtps.GUID{},
		written:      map[string]int{},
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

// add appends operations. One that sets a znode which the batch has just written takes its place.
func (p *plan) add(ops ...store.Op) {
	for _, op := range ops {
		if i, written := p.written[op.Path]; written && op.Kind == store.Set {
			p.size += len(op.Data) - len(p.ops[i].Data)
			p.ops[i].Data = op.Data
			continue
		}
		p.written[op.Path] = len(p.ops)
		if op.Kind == store.Delete {
			delete(p.written, op.Path)
		}
		p.ops, p.size = append(p.ops, op), p.size+layout.Cost(op)
	}
}

func (p *plan) tryAdd(ops ...store.Op) bool {
	if !p.fits(layout.Cost(ops...)) {
		return false
	}
	p.add(ops...)
	return true
}

// tryChange makes a change to /topic, together with one to /entity.
func (p *plan) tryChange(c layout.Change, edit layout.Edit) bool {
	if !p.fits(layout.Cost(c.Ops...) + edit.Size + layout.NoteBytes) {
		return false
	}
	p.add(c.Ops...)
	p.size += edit.Size + layout.NoteBytes
	c.Keep()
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
	if !p.tryChange(layout.Change{}, layout.EditParticipant(record)) {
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
	if !p.tryChange(layout.Change{}, layout.EditParticipant(record)) {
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

func (p *plan) mounted(e topictree.Endpoint) layout.Mounted {
	owner, _ := p.Participant(e.GUID.Prefix)
	return layout.Mounted{Endpoint: e, Stages: p.routing.StagesOf(owner, e)}
}

func (p *plan) othersOn(e topictree.Endpoint) layout.Others {
	return func() []layout.Mounted {
		guids := slices.Clone(p.addedOn[e.Topic])
		for other := range p.tree.EndpointsOn(e.Topic) {
			guids = append(guids, other.GUID)
		}
		slices.SortFunc(guids, rtps.GUID.Compare)
		var others []layout.Mounted
		for _, guid := range slices.Compact(guids) {
			if other, present := p.Endpoint(guid); present && other.Topic == e.Topic && guid != e.GUID {
				others = append(others, p.mounted(other))
			}
		}
		return others
	}
}

// changeFor returns what stores e. An endpoint that exists must have kept its topic and role.
func (p *plan) changeFor(e topictree.Endpoint) (layout.Change, layout.Edit) {
	if old, exists := p.Endpoint(e.GUID); exists {
		return layout.Change{}, p.entities.EditEndpoint(&old, &e)
	}
	return p.layout.Add(p.mounted(e), p.othersOn(e)), p.entities.EditEndpoint(nil, &e)
}

func (p *plan) putEndpoint(e topictree.Endpoint, change layout.Change, edit layout.Edit) bool {
	owner, _ := p.Participant(e.GUID.Prefix)
	routed := p.routing.Routed(owner, e)
	reserve := 0
	if routed && p.arrivals.Empty() {
		reserve = routing.ArrivalsBytes
	}
	if routed && p.arrivals.Full() || !p.fits(layout.Cost(change.Ops...)+edit.Size+layout.NoteBytes+reserve) || !p.tryChange(change, edit) {
		return false
	}
	if routed {
		p.size += reserve
		p.arrivals.Add(owner, e)
	}
	if _, exists := p.Endpoint(e.GUID); !exists {
		p.addedEndpoints++
		p.addedTo[e.GUID.Prefix]++
		p.addedOn[e.Topic] = append(p.addedOn[e.Topic], e.GUID)
		p.damper.joined(e, p.now)
	}
	p.setEndpoint(e.GUID, &e)
	p.recordBytes += len(e.Data)
	return true
}

// remount rewrites the triple of an endpoint, if it is still there.
func (p *plan) remount(guid rtps.GUID) bool {
	e, present := p.Endpoint(guid)
	return !present || p.tryChange(p.layout.Remount(p.mounted(e), p.othersOn(e)), layout.Edit{})
}

// remountLater marks the triples of a participant that changed its domain or tag as stale.
func (p *plan) remountLater(prefix rtps.GUIDPrefix) {
	var guids []rtps.GUID
	for _, e := range p.endpointsOf(prefix) {
		guids = append(guids, e.GUID)
	}
	p.documents.Put(routing.RemountMarker, nil)
	p.stale = append(p.stale, guids)
}

func (p *plan) takeStale() (stale [][]rtps.GUID) {
	stale, p.stale = p.stale, nil
	return stale
}

func (p *plan) removeEndpoint(e topictree.Endpoint) bool {
	if !p.tryChange(p.layout.Remove(e, p.othersOn(e)), p.entities.EditEndpoint(&e, nil)) {
		return false
	}
	p.setEndpoint(e.GUID, nil)
	p.addedEndpoints--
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
