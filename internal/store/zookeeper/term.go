package zookeeper

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/go-zookeeper/zk"

	"github.com/ttir-dds/ttir/internal/store"
)

var errResigned = errors.New("resigned")

// term implements store.Term. It lasts no longer than its session.
type term struct {
	*tether
	session int64
	seat    string
	acl     []zk.ACL
	ctx     context.Context
	end     context.CancelCauseFunc
	head    store.Head
	version int32 // of the head's znode
	places  places
}

// guarded lists the znodes whose deletion ends a term. The head and the log's
// slots change too often to watch; the next commit notices their loss.
func guarded() []string { return append(topPaths(), logPath) }

func beginTerm(ctx context.Context, c *connection, seat string, a access) (*term, error) {
	head, version, err := c.takeOver(ctx, seat, a.acl())
	if err != nil {
		return nil, err
	}
	if a.closed() {
		if err := c.protect(ctx); err != nil {
			return nil, err
		}
	}
	if err := c.guard(ctx); err != nil {
		return nil, err
	}
	t := &term{tether: newTether(c), session: c.socket.session.id, seat: seat, acl: a.acl(), head: head, version: version, places: places{}}
	t.ctx, t.end = context.WithCancelCause(context.Background())
	return t, nil
}

func (c *connection) guard(ctx context.Context) error {
	paths := guarded()
	return pipeline(len(paths), func(i int) error {
		return c.watch(ctx, paths[i], func(path string) error {
			_, _, _, err := c.conn.GetW(path)
			return err
		})
	})
}

// resume moves the term to a new connection of its session. It ends the term if a guarded znode is gone.
func (t *term) resume(ctx context.Context, c *connection) error {
	switch err := c.guard(ctx); {
	case errors.Is(err, zk.ErrNoNode):
		t.end(err)
	case err != nil:
		return err
	default:
		t.replace(c)
	}
	return nil
}

func (t *term) holds() bool {
	c, _ := t.get()
	return t.ctx.Err() == nil && !slices.ContainsFunc(guarded(), func(path string) bool { return !c.watching(path) })
}

func (t *term) Done() <-chan struct{} { return t.ctx.Done() }
func (t *term) Head() store.Head      { return t.head }
func (t *term) Resign()               { t.end(errResigned) }

// persist runs do on one connection after another, until it is through or the term ends.
func (t *term) persist(ctx context.Context, do func(context.Context, *connection) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(t.ctx, func() { cancel(context.Cause(t.ctx)) })()
	return t.retry(ctx, func(c *connection) error { return do(ctx, c) })
}

// during reads if the term holds. What was read after its end may mix two
// leaders' writes, so that is an error too.
func during[T any](ctx context.Context, t *term, read func(context.Context, *connection) (T, error)) (T, error) {
	var zero, value T
	if t.ctx.Err() != nil {
		return zero, store.ErrTermEnded
	}
	err := t.persist(ctx, func(ctx context.Context, c *connection) (err error) {
		value, err = read(ctx, c)
		return err
	})
	if t.ctx.Err() != nil {
		return zero, store.ErrTermEnded
	}
	return value, err
}

func (t *term) Notes(ctx context.Context, since store.Head) ([][]byte, error) {
	return during(ctx, t, func(ctx context.Context, c *connection) ([][]byte, error) {
		return store.ReadLog(since, t.head, func(slots []int) ([][]byte, error) {
			entries := make([][]byte, len(slots))
			return entries, pipeline(len(slots), func(i int) error {
				z, err := c.get(ctx, slotPath(slots[i]))
				entries[i] = z.data
				return err
			})
		})
	})
}

func (t *term) Read(ctx context.Context, paths ...string) ([]store.Znode, error) {
	return during(ctx, t, func(ctx context.Context, c *connection) ([]store.Znode, error) {
		for _, path := range paths {
			if err := store.CheckPath(path); err != nil {
				return nil, err
			}
		}
		if err := t.places.learn(ctx, c, paths); err != nil {
			return nil, err
		}
		var starts []string
		for _, path := range paths {
			if physical, ok := t.places.locate(path); ok {
				starts = append(starts, physical)
			}
		}
		found, err := c.walk(ctx, starts)
		if err != nil {
			return nil, err
		}
		znodes := found[:0]
		for _, z := range found {
			var ok bool
			z.Path, ok = logicalPath(z.Path)
			if !ok {
				continue
			}
			if store.Parent(z.Path) == "" {
				z.Data = nil // the label
			}
			znodes = append(znodes, z)
		}
		return store.Ordered(znodes), nil
	})
}

func (t *term) Commit(ctx context.Context, batch store.Batch) (store.Head, error) {
	if t.ctx.Err() != nil {
		return store.Head{}, store.ErrTermEnded
	}
	next := t.head.Next()
	if err := t.commit(ctx, batch, next); err != nil {
		err = t.translate(err)
		t.end(err)
		return store.Head{}, err
	}
	t.head = next
	t.version++
	return next, nil
}

func (t *term) commit(ctx context.Context, batch store.Batch, next store.Head) error {
	if err := batch.Check(); err != nil {
		return err
	}
	paths := make([]string, len(batch.Ops))
	for i, op := range batch.Ops {
		paths[i] = op.Path
	}
	var multi *txn
	return t.persist(ctx, func(ctx context.Context, c *connection) (err error) {
		if multi != nil {
			again := *multi // The call that was given up may still be reading it.
			again.connection = c
			return c.commitAgain(ctx, &again, next)
		}
		if err := t.places.learn(ctx, c, paths); err != nil {
			return err
		}
		if multi, err = t.prepare(c, batch, next); err != nil {
			t.end(err) // The places are half changed, so it must not be tried again.
			return err
		}
		return multi.commit(ctx)
	})
}

func (t *term) prepare(c *connection, batch store.Batch, next store.Head) (*txn, error) {
	multi := &txn{connection: c, acl: t.acl}
	multi.check(t.seat)
	multi.set(headPath, next.Encode(), t.version)
	slot, entry := store.LogEntry(t.head, batch.Note)
	multi.set(slotPath(slot), entry, -1)
	for _, op := range batch.Ops {
		if err := t.places.apply(multi, op); err != nil {
			return nil, err
		}
	}
	return multi, nil
}

// commitAgain repeats a Multi whose reply was lost. The head's version lets only one copy
// through, and the head's random mark then shows whether an earlier copy was that one.
func (c *connection) commitAgain(ctx context.Context, multi *txn, next store.Head) error {
	err := multi.commit(ctx)
	if op, refused := errors.AsType[*opError](err); !refused || op.path != headPath {
		return err
	}
	head, readErr := c.get(ctx, headPath)
	if readErr != nil || bytes.Equal(head.data, next.Encode()) {
		return readErr
	}
	return err
}

func (t *term) translate(err error) error {
	op, refused := errors.AsType[*opError](err)
	switch {
	case refused && conflict(err) && store.CheckPath(op.path) == nil:
		return fmt.Errorf("%w: %w", store.ErrMismatch, err)
	case errors.Is(err, store.ErrMismatch):
	case refused, t.ctx.Err() != nil:
		return fmt.Errorf("%w: %w", store.ErrTermEnded, err)
	}
	return err
}
