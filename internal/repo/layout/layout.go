// Package layout maps records to the znodes of /entity and /topic, and back.
//
// /entity is the truth. /topic is derived from it, for people who read the store.
package layout

import (
	"slices"
	"strings"

	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Layout turns changes of records into operations. It counts the children of each
// branch of /topic, so every operation that it returns must be committed, in order.
type Layout struct {
	children map[string]int
}

// Of returns the layout of a store that holds exactly the tree.
func Of(tree *topictree.Tree) *Layout {
	l := &Layout{children: map[string]int{}}
	for t := range tree.Topics("") {
		l.grow(topictree.Path(t.Name), t.Writers+t.Readers, func(string) {})
	}
	return l
}

// grow adds children to a branch, and names the branches that this brings about, deepest first.
func (l *Layout) grow(branch string, n int, created func(string)) {
	for ; branch != store.TopicRoot; branch, n = store.Parent(branch), 1 {
		if l.children[branch] += n; l.children[branch] > n {
			return
		}
		created(branch)
	}
}

// PutParticipant returns the operation that stores a participant.
func PutParticipant(p topictree.Participant, exists bool) store.Op {
	op := store.Op{Kind: store.Create, Path: topictree.EntityPath(p.Prefix.GUID()), Data: encodeParticipant(p)}
	if exists {
		op.Kind = store.Set
	}
	return op
}

// RemoveParticipant returns the operation that deletes a participant with no endpoints.
func RemoveParticipant(p topictree.Participant) store.Op {
	return store.Op{Kind: store.Delete, Path: topictree.EntityPath(p.Prefix.GUID())}
}

// PutEndpoint stores an endpoint that provides the given stages. If it replaces
// another record, that one must have the same topic and role.
func (l *Layout) PutEndpoint(e topictree.Endpoint, stages []string, exists bool) []store.Op {
	entity := store.Op{Kind: store.Set, Path: topictree.EntityPath(e.GUID), Data: encodeEndpoint(e)}
	if exists {
		return []store.Op{entity}
	}
	entity.Kind = store.Create
	triple := Remount(e, stages)
	triple.Kind = store.Create
	ops := []store.Op{triple}
	l.grow(store.Parent(triple.Path), 1, func(branch string) { ops = append(ops, store.Op{Kind: store.Create, Path: branch}) })
	ops = append(ops, entity)
	slices.Reverse(ops)
	return ops
}

// Remount returns the operation that rewrites an endpoint's triple.
func Remount(e topictree.Endpoint, stages []string) store.Op {
	return store.Op{Kind: store.Set, Path: topictree.TriplePath(e), Data: []byte(topictree.TripleOf(e.GUID, stages).String())}
}

// RemoveEndpoint deletes an endpoint, and prunes the branches that this leaves empty.
func (l *Layout) RemoveEndpoint(e topictree.Endpoint) []store.Op {
	triple := topictree.TriplePath(e)
	ops := []store.Op{{Kind: store.Delete, Path: topictree.EntityPath(e.GUID)}, {Kind: store.Delete, Path: triple}}
	for branch := store.Parent(triple); branch != store.TopicRoot; branch = store.Parent(branch) {
		if l.children[branch]--; l.children[branch] > 0 {
			break
		}
		delete(l.children, branch)
		ops = append(ops, store.Op{Kind: store.Delete, Path: branch})
	}
	return ops
}

// EndpointCost bounds the size of the operations that store or delete an endpoint.
func EndpointCost(e topictree.Endpoint, stages []string) int {
	path := topictree.Path(e.Topic)
	// Escaping triples a name. Base64 of data that does not deflate adds just over a third.
	cost := (strings.Count(path, "/")+1)*store.Op{Path: path}.Size() + 3*(len(e.Topic)+len(e.Type)) + len(e.Data)*11/8 + 256
	for _, name := range e.Partitions {
		cost += 3*len(name) + len(" partition=")
	}
	for _, stage := range stages {
		cost += len(stage) + len(", ")
	}
	return cost
}
