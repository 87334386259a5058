// Package storetest is the conformance suite that every store passes.
package storetest

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/internal/store"
)

// Patience bounds each wait for a condition.
const Patience = 30 * time.Second

// Node is a running store with its latest standing.
type Node struct {
	tb      testing.TB
	stop    func()
	changed chan struct{}
	exited  chan struct{}
	err     error

	mu       sync.Mutex
	standing store.Standing
}

// Start runs s under the given name until Stop or the end of the test.
func Start(tb testing.TB, s store.Store, name string) *Node {
	ctx, cancel := context.WithCancel(context.Background())
	n := &Node{tb: tb, changed: make(chan struct{}, 1), exited: make(chan struct{})}
	n.stop = sync.OnceFunc(func() {
		cancel()
		<-n.exited
		if err := s.Close(); err != nil {
			tb.Errorf("close: %v", err)
		}
	})
	tb.Cleanup(n.stop)
	go func() {
		defer close(n.exited)
		n.err = s.Run(ctx, store.Member{Name: name, Address: name + ":7370"}, func(standing store.Standing) {
			n.mu.Lock()
			n.standing = standing
			n.mu.Unlock()
			select {
			case n.changed <- struct{}{}:
			default:
			}
		})
	}()
	return n
}

// Stop ends Run and closes the store.
func (n *Node) Stop() { n.stop() }

// Await returns the first standing that satisfies ok.
func (n *Node) Await(what string, ok func(store.Standing) bool) store.Standing {
	n.tb.Helper()
	for timeout := time.After(Patience); ; {
		n.mu.Lock()
		standing := n.standing
		n.mu.Unlock()
		if ok(standing) {
			return standing
		}
		select {
		case <-n.changed:
		case <-n.exited:
			n.tb.Fatalf("waiting for %s: Run returned %v", what, n.err)
		case <-timeout:
			n.tb.Fatalf("waiting for %s: members %v, problem %v", what, standing.Members, standing.Problem)
		}
	}
}

// Lead waits for a term that has not ended.
func (n *Node) Lead() store.Term {
	n.tb.Helper()
	return n.Await("a term", func(s store.Standing) bool { return s.Term != nil && !Ended(s.Term) }).Term
}

// Failure waits for Run to return by itself, and returns its error.
func (n *Node) Failure() error {
	n.tb.Helper()
	select {
	case <-n.exited:
	case <-time.After(Patience):
		n.tb.Fatal("Run did not return")
	}
	return n.err
}

// Ended reports whether the term is over.
func Ended(term store.Term) bool {
	select {
	case <-term.Done():
		return true
	default:
		return false
	}
}

// AwaitEnd waits for the term to end.
func AwaitEnd(tb testing.TB, term store.Term) {
	tb.Helper()
	select {
	case <-term.Done():
	case <-time.After(Patience):
		tb.Fatal("the term did not end")
	}
}

// Create returns the operation that creates path.
func Create(path, data string) store.Op {
	return store.Op{Kind: store.Create, Path: path, Data: []byte(data)}
}

// Commit commits a batch that must succeed.
func Commit(tb testing.TB, term store.Term, note string, ops ...store.Op) store.Head {
	tb.Helper()
	head, err := term.Commit(tb.Context(), store.Batch{Ops: ops, Note: []byte(note)})
	if err != nil {
		tb.Fatalf("commit: %v", err)
	}
	return head
}

// Contents returns the data below the roots by path.
func Contents(tb testing.TB, term store.Term) map[string]string {
	tb.Helper()
	znodes, err := term.Read(tb.Context(), store.Roots()...)
	if err != nil {
		tb.Fatalf("read: %v", err)
	}
	contents := map[string]string{}
	for _, z := range znodes {
		if store.Parent(z.Path) != "" {
			contents[z.Path] = string(z.Data)
		}
	}
	return contents
}
