// Package store keeps the repository's znodes and elects its one writer, on
// ZooKeeper or in an embedded file.
package store

import (
	"context"
	"errors"
)

// The branches that exist from a store's first start.
const (
	EntityRoot  = "/entity"
	TopicRoot   = "/topic"
	RoutingRoot = "/routing"
)

// MaxBatchBytes bounds the sum of Op.Size over a batch, plus its note. It leaves
// room under ZooKeeper's request limit for the fence and the head.
const MaxBatchBytes = 768 << 10

var (
	// ErrTermEnded means that the node no longer leads.
	ErrTermEnded = errors.New("this node no longer leads")
	// ErrMismatch means that a batch did not fit what the store holds: it created
	// a znode that exists, touched one that does not, or deleted one with children.
	ErrMismatch = errors.New("the store does not hold what the batch expects")
	// ErrCompacted means that the log does not reach back to a head.
	ErrCompacted = errors.New("the log does not reach back to that head")
)

// Store is a tree of znodes that only the elected node reads and writes.
type Store interface {
	// Run takes part in the election until ctx ends, and then leaves it at once.
	// It calls notify, from one goroutine, whenever the standing changes. It rides
	// out outages, and formats a store that is empty or was wiped. It returns an
	// error only for a store that must not be used, such as one in a newer format.
	Run(ctx context.Context, self Member, notify func(Standing)) error
	// Close releases the store after Run has returned.
	Close() error
}

// Member is a node in the election.
type Member struct {
	Name string
	// Address is where other nodes reach it.
	Address string
}

// Standing is a node's knowledge of the election.
type Standing struct {
	// Members lists the nodes in order of succession, the leader first. It is
	// empty while the store is out of reach.
	Members []Member
	// Term is set while this node leads. The same value is repeated until it ends.
	Term Term
	// Problem says why Members is empty, and what to check.
	Problem error
}

// Term is one unbroken period of leadership. When it begins, no write of an
// earlier term can commit any more. Its methods are called from one goroutine
// at a time, except Done, Resign and a Read of whole branches. Such a Read beside
// a Commit may show any part of that batch.
type Term interface {
	// Done is closed when the term ends, at the latest soon after the store is out of reach.
	Done() <-chan struct{}
	// Head returns the latest commit.
	Head() Head
	// Notes returns the notes of the batches after since, oldest first. It returns
	// ErrCompacted if since is too old, or is no ancestor of the head.
	Notes(ctx context.Context, since Head) ([][]byte, error)
	// Read returns the znodes at and below each path, parents before their
	// children. A path that does not exist yields nothing.
	Read(ctx context.Context, paths ...string) ([]Znode, error)
	// Commit applies a batch atomically and durably, as the next revision. An
	// empty batch proves that the term still holds. Any error ends the term, and
	// the batch may have committed: the next term's Head and Notes tell.
	Commit(ctx context.Context, batch Batch) (Head, error)
	// Resign ends the term and moves the node to the end of the succession.
	Resign()
}

// Head identifies a state of a store. Equal heads mean equal contents.
type Head struct {
	// Store is drawn at random when a store is formatted, and again when one of
	// its branches is found missing.
	Store uint64
	// Revision counts the commits.
	Revision uint64
	// Mark is drawn at random for each commit. It tells apart histories that
	// diverged, as after restoring an old copy of the store.
	Mark uint64
}

// Znode is a path with its data.
type Znode struct {
	Path string
	Data []byte
}

// Batch is one atomic write.
type Batch struct {
	// Ops apply in order.
	Ops []Op
	// Note is kept for the latest batches, so that a node that missed them can
	// tell which znodes to read again.
	Note []byte
}

// OpKind says what an Op does.
type OpKind uint8

// The kinds of Op. Create needs the parent to exist, and Delete needs no children.
const (
	Create OpKind = iota + 1
	Set
	Delete
)

// Op changes one znode. Path is absolute, and lies below one of the three roots.
type Op struct {
	Kind OpKind
	Path string
	Data []byte
}

// Size bounds the bytes that the Op takes in a request, with a chroot and an ACL.
func (o Op) Size() int { return len(o.Path) + len(o.Data) + 256 }
