// Package embedded is the store of a single node: one bbolt file.
package embedded

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/ttir-dds/ttir/internal/store"
)

// wipeCheckPeriod is how soon an idle node notices that its file was deleted.
const wipeCheckPeriod = time.Second

// Store implements store.Store. Its node always leads.
type Store struct {
	dir string

	mu   sync.Mutex // held for each transaction, so that none outlasts its term
	file *file
}

// Open locks the store in dir, creating it if need be, and verifies its contents.
func Open(dir string) (*Store, error) {
	f, err := openFile(dir)
	if err != nil {
		return nil, err
	}
	return &Store{dir: dir, file: f}, nil
}

// Close implements store.Store.
func (s *Store) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.file.close()
}

// Run implements store.Store.
func (s *Store) Run(ctx context.Context, self store.Member, notify func(store.Standing)) error {
	tick := time.NewTicker(wipeCheckPeriod)
	defer tick.Stop()
	for ctx.Err() == nil {
		t, err := s.begin(ctx)
		if err != nil {
			return err
		}
		notify(store.Standing{Members: []store.Member{self}, Term: t})
		for t.ctx.Err() == nil {
			select {
			case <-t.Done():
			case <-tick.C:
				_ = t.use(ctx, func(*file) error { return nil }) // ends the term if the file is gone
			}
		}
		notify(store.Standing{Members: []store.Member{self}})
	}
	return nil
}

func (s *Store) begin(ctx context.Context) (*term, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.file.intact() {
		_ = s.file.close() // nothing in it is wanted any more
		f, err := openFile(s.dir)
		if err != nil {
			return nil, err
		}
		s.file = f
	}
	t := &term{store: s}
	err := s.file.view(func(tx tables) (err error) {
		t.head, err = tx.head()
		return err
	})
	if err != nil {
		return nil, err
	}
	t.ctx, t.end = context.WithCancel(ctx)
	return t, nil
}

type term struct {
	store *Store
	ctx   context.Context
	end   context.CancelFunc
	head  store.Head
}

func (t *term) Done() <-chan struct{} { return t.ctx.Done() }
func (t *term) Head() store.Head      { return t.head }
func (t *term) Resign()               { t.end() }

func (t *term) use(ctx context.Context, do func(*file) error) error {
	t.store.mu.Lock()
	defer t.store.mu.Unlock()
	if t.ctx.Err() != nil || !t.store.file.intact() {
		t.end()
		return store.ErrTermEnded
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	err := do(t.store.file)
	if errors.Is(err, errDamaged) {
		t.end()
	}
	return err
}

func (t *term) view(ctx context.Context, read func(tables) error) error {
	return t.use(ctx, func(f *file) error { return f.view(read) })
}

func (t *term) Notes(ctx context.Context, since store.Head) (notes [][]byte, err error) {
	err = t.view(ctx, func(tx tables) error {
		notes, err = store.ReadLog(since, t.head, tx.logEntries)
		return err
	})
	return notes, err
}

func (t *term) Read(ctx context.Context, paths ...string) ([]store.Znode, error) {
	var znodes []store.Znode
	err := t.view(ctx, func(tx tables) error {
		for _, path := range paths {
			if err := store.CheckPath(path); err != nil {
				return err
			}
			err := tx.walk(path, func(key, data []byte) {
				znodes = append(znodes, store.Znode{Path: string(key), Data: bytes.Clone(data)})
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return store.Ordered(znodes), nil
}

func (t *term) Commit(ctx context.Context, batch store.Batch) (store.Head, error) {
	next := t.head.Next()
	err := t.use(ctx, func(f *file) error {
		if err := batch.Check(); err != nil {
			return err
		}
		return f.update(func(tx tables) error {
			for _, op := range batch.Ops {
				if err := tx.apply(op); err != nil {
					return err
				}
			}
			slot, entry := store.LogEntry(t.head, batch.Note)
			return errors.Join(put(tx.meta, logKey(slot), entry), put(tx.meta, headKey, next.Encode()))
		})
	})
	if err != nil {
		t.end()
		return store.Head{}, fmt.Errorf("commit in %s: %w", t.store.dir, err)
	}
	t.head = next
	return next, nil
}
