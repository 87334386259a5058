package repo

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

const (
	simSession = 2 * time.Second
	// simLogSlots is small, so that new leaders take both the warm and the cold path.
	simLogSlots = 4
)

// simStore has the store's contract, with faults: an election by seats, fenced
// commits whose request or reply may be lost, and wipes.
type simStore struct {
	sim    *sim
	znodes map[string][]byte
	head   store.Head
	log    []simCommit
	seats  []*simNode
	// fence is the only term that may commit.
	fence *simTerm
}

type simCommit struct {
	after store.Head
	note  []byte
}

type simTerm struct {
	store.Term
	store  *simStore
	leader *leader
}

func (s *simStore) wipe() {
	s.znodes = map[string][]byte{store.EntityRoot: nil, store.TopicRoot: nil, store.RoutingRoot: nil}
	s.head, s.log, s.fence = store.Head{Store: s.sim.random.Uint64()}, nil, nil
	seated := s.seats
	s.seats = nil
	for _, n := range seated {
		s.sim.after(s.sim.upTo(time.Second), func() { s.join(n) })
	}
	s.changed()
}

func (s *simStore) join(n *simNode) {
	if n.reachesStore() && !slices.Contains(s.seats, n) {
		s.seats = append(s.seats, n)
	}
	s.changed()
}

func (s *simStore) unseat(n *simNode) {
	if len(s.seats) > 0 && s.seats[0] == n {
		s.fence = nil
	}
	s.seats = slices.DeleteFunc(s.seats, func(other *simNode) bool { return other == n })
	s.changed()
}

// lose expires a node's seat, unless it is back in time.
func (s *simStore) lose(n *simNode) {
	s.sim.after(simSession, func() {
		if !n.reachesStore() {
			s.unseat(n)
		}
	})
	n.after(simSession*2/3, func() { s.notify(n) })
}

func (s *simStore) changed() {
	for _, n := range s.sim.nodes {
		// A node that was frozen runs for a moment before it hears.
		n.after(0, func() { n.after(s.sim.latency(), func() { s.notify(n) }) })
	}
}

func (s *simStore) notify(n *simNode) {
	var members []store.Member
	var problem error
	if n.reachesStore() {
		for _, seated := range s.seats {
			members = append(members, seated.core.self)
		}
	} else {
		problem = errors.New("no ZooKeeper server answers")
	}
	n.core.setMembers(members, problem)
	leads := problem == nil && len(s.seats) > 0 && s.seats[0] == n
	if n.term != nil && (!leads || s.fence != n.term) {
		n.endTerm(store.ErrTermEnded)
	}
	if leads && n.term == nil {
		n.term = &simTerm{store: s}
		s.fence = n.term
		n.lead(n.term)
	}
	n.follow()
}

func (s *simStore) commit(t *simTerm, batch store.Batch) error {
	if s.fence != t {
		return store.ErrTermEnded
	}
	if err := batch.Check(); err != nil {
		s.sim.fail("a bad batch: %v", err)
	}
	var before simRules
	if slices.ContainsFunc(batch.Ops, func(op store.Op) bool { return routing.IsAudit(op.Path) }) {
		before = s.sim.storedRules()
	}
	for _, op := range batch.Ops {
		_, exists := s.znodes[op.Path]
		_, parent := s.znodes[store.Parent(op.Path)]
		if exists == (op.Kind == store.Create) || !parent {
			s.sim.fail("operation %d on %s does not fit the store", op.Kind, op.Path)
		}
		s.znodes[op.Path] = op.Data
		if op.Kind == store.Delete {
			delete(s.znodes, op.Path)
			if len(s.below(op.Path)) > 0 {
				s.sim.fail("%s was deleted before its children", op.Path)
			}
		}
	}
	s.sim.checkGrants(batch)
	s.sim.checkChanges(batch, before)
	s.log = append(s.log, simCommit{s.head, batch.Note})
	s.log = s.log[max(0, len(s.log)-simLogSlots):]
	s.head.Revision, s.head.Mark = s.head.Revision+1, s.sim.random.Uint64()
	return nil
}

// holds reports whether a record is stored.
func (s *simStore) holds(guid rtps.GUID) bool {
	path, id := topictree.EntityPath(guid.Prefix), guid.Entity.String()
	if guid.IsParticipant() {
		return s.znodes[path] != nil
	}
	return s.znodes[path+"/"+id] != nil || strings.Contains("\n"+string(s.znodes[path+"/"+id[:5]]), "\n"+id+" ")
}

func (s *simStore) below(roots ...string) []store.Znode {
	found := map[string]store.Znode{}
	for path, data := range s.znodes {
		for _, root := range roots {
			if rest, ok := strings.CutPrefix(path, root); ok && (rest == "" || rest[0] == '/') {
				found[path] = store.Znode{Path: path, Data: data}
			}
		}
	}
	var znodes []store.Znode
	for _, path := range slices.Sorted(maps.Keys(found)) {
		znodes = append(znodes, found[path])
	}
	return znodes
}

func (t *simTerm) Head() store.Head { return t.store.head }

func (t *simTerm) Notes(_ context.Context, since store.Head) ([][]byte, error) {
	i := slices.IndexFunc(t.store.log, func(c simCommit) bool { return c.after == since })
	if i < 0 {
		return nil, fmt.Errorf("revision %d: %w", since.Revision, store.ErrCompacted)
	}
	var notes [][]byte
	for _, c := range t.store.log[i:] {
		notes = append(notes, c.note)
	}
	return notes, nil
}

func (t *simTerm) Read(_ context.Context, paths ...string) ([]store.Znode, error) {
	return t.store.below(paths...), nil
}
