package zookeeper

import (
	"context"
	"sync"
)

// tether hands a term the connection of the moment. A term belongs to a session, which outlasts its connections.
type tether struct {
	mu      sync.Mutex
	current *connection
	// replaced is closed when current is.
	replaced chan struct{}
}

func newTether(c *connection) *tether { return &tether{current: c, replaced: make(chan struct{})} }

func (t *tether) get() (*connection, <-chan struct{}) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.current, t.replaced
}

func (t *tether) replace(c *connection) {
	t.mu.Lock()
	defer t.mu.Unlock()
	close(t.replaced)
	t.current, t.replaced = c, make(chan struct{})
}

// retry runs do, and again on the next connection whenever its own has broken.
func (t *tether) retry(ctx context.Context, do func(*connection) error) error {
	for {
		c, replaced := t.get()
		if err := do(c); err == nil || c.ctx.Err() == nil {
			return err
		}
		select {
		case <-replaced:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}
