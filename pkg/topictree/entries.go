package topictree

import (
	"cmp"
	"slices"
	"unique"

	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

type participant struct {
	Participant
	fingerprint uint64
	reach       reach.Reach
	// slot is its place in Tree.order.
	slot int
	// endpoints is sorted by entity.
	endpoints []*endpoint
}

func (p *participant) space() space { return space{p.Domain, reach.OwnTag(p.Tag)} }

// meets reports whether confinement lets p be introduced to q.
func (p *participant) meets(q *participant) bool {
	return reach.Meet(p.party(), q.party())
}

func (p *participant) party() reach.Party {
	return reach.Party{Reach: p.reach, Agent: p.Agent, Stock: p.External}
}

// find returns an endpoint or nil, and its place in endpoints.
func (p *participant) find(entity rtps.EntityID) (*endpoint, int) {
	i, found := slices.BinarySearchFunc(p.endpoints, entity, func(e *endpoint, entity rtps.EntityID) int { return cmp.Compare(e.entity, entity) })
	if !found {
		return nil, i
	}
	return p.endpoints[i], i
}

// endpoint is an Endpoint without what it shares with others. There may be millions,
// so it is kept to 80 bytes.
type endpoint struct {
	entity rtps.EntityID
	// slot is its place in its side of the topic.
	slot        int32
	role        rtps.Role
	held        bool
	fingerprint uint64
	owner       *participant
	topic       *topic
	typeName    unique.Handle[string]
	partitions  *partitionList
	data        []byte
}

// partitionList has an endpoint's partitions as it announced them, and as readPartitions reads them.
type partitionList struct{ announced, read []string }

var noPartitions = &partitionList{read: defaultPartition}

// newEndpoint returns one that has no topic yet.
func newEndpoint(record Endpoint, fingerprint uint64, owner *participant) *endpoint {
	e := &endpoint{
		entity: record.GUID.Entity, role: record.Role, fingerprint: fingerprint, owner: owner,
		typeName: unique.Make(record.Type), partitions: noPartitions, data: record.Data,
	}
	if record.Partitions != nil {
		e.partitions = &partitionList{record.Partitions, readPartitions(record.Partitions)}
	}
	return e
}

func (e *endpoint) guid() rtps.GUID { return rtps.GUID{Prefix: e.owner.Prefix, Entity: e.entity} }

func (e *endpoint) record() Endpoint {
	return Endpoint{GUID: e.guid(), Role: e.role, Topic: e.topic.name, Type: e.typeName.Value(), Partitions: e.partitions.announced, Data: e.data}
}

func (e *endpoint) overlaps(other *endpoint) bool {
	return e.partitions == other.partitions || overlap(e.partitions.read, other.partitions.read)
}
