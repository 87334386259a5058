package zookeeper

import (
	"fmt"
	"slices"
	"sync"

	"github.com/ttir-dds/ttir/internal/store"
)

// herald tells the node of each change in its standing. A timer may do so while the elector waits for a server.
type herald struct {
	mu       sync.Mutex
	standing store.Standing
	notify   func(store.Standing)
}

func (h *herald) publish(s store.Standing) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.tell(s)
}

// stepDown withdraws the term, and leaves the rest.
func (h *herald) stepDown() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.tell(store.Standing{Members: h.standing.Members, Problem: h.standing.Problem})
}

// abandon publishes the problem that ended a term, unless there has been news since.
func (h *herald) abandon(t *term, problem error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.standing.Term == t {
		h.tell(store.Standing{Problem: problem})
	}
}

func (h *herald) tell(s store.Standing) {
	old := h.standing
	if s.Term != old.Term || !slices.Equal(s.Members, old.Members) || fmt.Sprint(s.Problem) != fmt.Sprint(old.Problem) {
		h.standing = s
		s.Members = slices.Clone(s.Members)
		h.notify(s)
	}
}
