package zookeeper

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-zookeeper/zk"
	"github.com/rs/zerolog"
	"golang.org/x/sync/errgroup"
)

// pipelineDepth is how many reads are in flight at once.
const pipelineDepth = 128

var errDisconnected = errors.New("the connection broke")

// connection is to one server. Its paths are relative to the chroot.
type connection struct {
	*Store
	conn    *zk.Conn
	socket  *greeted
	ctx     context.Context // ends with the connection
	fail    context.CancelCauseFunc
	changed chan struct{} // signalled when a watch fires
	watches sync.Map      // the paths whose watch is set and has not fired
}

type clientLog struct{ log zerolog.Logger }

func (c clientLog) Printf(format string, args ...any) { c.log.Trace().Msgf("zk: "+format, args...) }

func newConnection(s *Store, socket *greeted) (*connection, error) {
	c := &connection{Store: s, socket: socket, changed: make(chan struct{}, 1)}
	c.ctx, c.fail = context.WithCancelCause(context.Background())
	context.AfterFunc(c.ctx, func() { socket.Close() })
	dialed := false
	dial := func(string, string, time.Duration) (net.Conn, error) {
		if dialed {
			return nil, errDisconnected
		}
		dialed = true
		return socket, nil
	}
	var err error
	c.conn, _, err = zk.Connect(s.servers, socket.timeout, zk.WithHostProvider(new(onlyOnce)), zk.WithDialer(dial),
		zk.WithEventCallback(c.onEvent), zk.WithLogger(clientLog{s.config.Log}), zk.WithLogInfo(false))
	if err != nil {
		c.fail(err)
		return nil, err
	}
	return c, nil
}

// onEvent runs before any reply that shows the change is delivered.
func (c *connection) onEvent(event zk.Event) {
	if event.Type == zk.EventSession {
		if event.State == zk.StateDisconnected {
			c.fail(errDisconnected)
		}
		return
	}
	c.watches.Delete(event.Path)
	select {
	case c.changed <- struct{}{}:
	default:
	}
}

// drop ends the connection and leaves the session to be resumed.
func (c *connection) drop() {
	c.socket.Close()
	c.fail(errDisconnected)
	go c.conn.Close() // it may wait a second for an answer that cannot come
}

// leave ends the session, which deletes its election znode.
func (c *connection) leave() {
	c.conn.Close()
	c.fail(errDisconnected)
}

// call gives a request the deadline and the context that the client lacks.
// A request that is late breaks the connection.
func call[T any](ctx context.Context, c *connection, request func() (T, error)) (T, error) {
	var zero, value T
	if err := context.Cause(ctx); err != nil {
		return zero, err
	}
	done := make(chan error, 1)
	go func() {
		var err error
		value, err = request()
		done <- err
	}()
	select {
	case err := <-done:
		if errors.Is(err, zk.ErrSessionExpired) || errors.Is(err, zk.ErrSessionMoved) || errors.Is(err, zk.ErrConnectionClosed) {
			c.fail(errDisconnected)
		}
		return value, err
	case <-ctx.Done():
		return zero, context.Cause(ctx)
	case <-c.ctx.Done():
	case <-time.After(patientSessions * c.socket.timeout):
		c.fail(fmt.Errorf("no reply within %v", patientSessions*c.socket.timeout))
	}
	return zero, context.Cause(c.ctx)
}

// pipeline runs request(0) to request(n-1), many at a time.
func pipeline(n int, request func(i int) error) error {
	var group errgroup.Group
	var next atomic.Int64
	for range min(n, pipelineDepth) {
		group.Go(func() error {
			for i := next.Add(1) - 1; i < int64(n); i = next.Add(1) - 1 {
				if err := request(int(i)); err != nil {
					next.Store(int64(n))
					return err
				}
			}
			return nil
		})
	}
	return group.Wait()
}

// znode is the answer to get. Its stat is nil if there is no such znode.
type znode struct {
	data []byte
	stat *zk.Stat
}

func (c *connection) get(ctx context.Context, path string) (znode, error) {
	return call(ctx, c, func() (znode, error) {
		data, stat, err := c.conn.Get(c.chroot + path)
		if errors.Is(err, zk.ErrNoNode) {
			return znode{}, nil
		}
		if len(data) == 0 {
			data = nil
		}
		return znode{data, stat}, err
	})
}

func (c *connection) getAll(ctx context.Context, paths []string) ([]znode, error) {
	znodes := make([]znode, len(paths))
	return znodes, pipeline(len(paths), func(i int) (err error) {
		znodes[i], err = c.get(ctx, paths[i])
		return err
	})
}

// children lists nothing for a znode that does not exist.
func (c *connection) children(ctx context.Context, path string) ([]string, error) {
	return call(ctx, c, func() ([]string, error) {
		names, _, err := c.conn.Children(c.chroot + path)
		if errors.Is(err, zk.ErrNoNode) {
			return nil, nil
		}
		return names, err
	})
}

// watch sets a watch through request, unless the path has one: the client would keep both.
func (c *connection) watch(ctx context.Context, path string, request func(string) error) error {
	if _, set := c.watches.LoadOrStore(c.chroot+path, true); set {
		return nil
	}
	err := c.do(ctx, func() error { return request(c.chroot + path) })
	if err != nil {
		c.watches.Delete(c.chroot + path)
	}
	return err
}

func (c *connection) watching(path string) bool {
	_, set := c.watches.Load(c.chroot + path)
	return set
}

func (c *connection) do(ctx context.Context, request func() error) error {
	_, err := call(ctx, c, func() (struct{}, error) { return struct{}{}, request() })
	return err
}

// sync makes later reads see all that was committed, on whichever server.
func (c *connection) sync(ctx context.Context) error {
	return c.do(ctx, func() error {
		_, err := c.conn.Sync("/")
		return err
	})
}

// txn gathers the operations of a Multi.
type txn struct {
	connection *connection
	acl        []zk.ACL // of the znodes that it creates
	ops        []any    // as zk.Conn.Multi takes them
	paths      []string
}

func (t *txn) add(path string, op any) { t.ops, t.paths = append(t.ops, op), append(t.paths, path) }

func (t *txn) check(path string) {
	t.add(path, &zk.CheckVersionRequest{Path: t.connection.chroot + path, Version: -1})
}

// nonNil keeps zkCli from showing an empty znode as "null".
func nonNil(data []byte) []byte {
	if data == nil {
		return []byte{}
	}
	return data
}

func (t *txn) create(path string, data []byte) {
	t.add(path, &zk.CreateRequest{Path: t.connection.chroot + path, Data: nonNil(data), Acl: t.acl})
}

func (t *txn) set(path string, data []byte, version int32) {
	t.add(path, &zk.SetDataRequest{Path: t.connection.chroot + path, Data: nonNil(data), Version: version})
}

func (t *txn) delete(path string) {
	t.add(path, &zk.DeleteRequest{Path: t.connection.chroot + path, Version: -1})
}

// opError is ZooKeeper's refusal of one operation. The Multi changed nothing.
type opError struct {
	path string
	err  error
}

func (e *opError) Error() string { return e.path + ": " + e.err.Error() }
func (e *opError) Unwrap() error { return e.err }

func (t *txn) commit(ctx context.Context) error {
	results, err := call(ctx, t.connection, func() ([]zk.MultiResponse, error) { return t.connection.conn.Multi(t.ops...) })
	for i, result := range results {
		if result.Error != nil && i < len(t.paths) {
			return &opError{t.paths[i], result.Error}
		}
	}
	return err
}

// conflict reports whether a write failed because the store was not as expected.
func conflict(err error) bool {
	return errors.Is(err, zk.ErrNoNode) || errors.Is(err, zk.ErrNodeExists) ||
		errors.Is(err, zk.ErrNotEmpty) || errors.Is(err, zk.ErrBadVersion)
}
