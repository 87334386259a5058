package zookeeper

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"
)

// A server spends far more on a request than on a znode. MultiRead asks for many in one, but
// the client library lacks it. So a large read has a session of its own, and speaks just enough here.
const (
	// bulkFrom is how many znodes are worth that session.
	bulkFrom = 1024
	// bulkZnodes and bulkPathBytes bound one request.
	bulkZnodes, bulkPathBytes = 256, 256 << 10
	// maxBulkReply is well over what a store of ours gives.
	maxBulkReply = 256 << 20
)

// Operations and errors, by their numbers in ZooKeeper's protocol.
const (
	opFailed, opGetData, opGetChildren, opSync, opMultiRead, opAuth, opClose int32 = -1, 4, 8, 9, 22, 100, -11

	codeNoNode int32 = -101
	// xidAuth is the fixed number of a request with credentials.
	xidAuth int32 = -4
)

// The size of a Stat, and where it counts the children.
const statBytes, statChildren = 68, 56

func (c *connection) readInBulk(ctx context.Context, paths []string) ([]listing, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(c.ctx, cancel)()
	conn, _, err := c.open(ctx, c.socket.server)
	if err != nil {
		return nil, err
	}
	b := bulk{limit: patientSessions * c.socket.timeout}
	if err := conn.SetDeadline(time.Now().Add(b.limit)); err != nil {
		return nil, err
	}
	if b.socket, err = greet(conn, session{}, b.limit); err != nil {
		return nil, err
	}
	defer func() { _, _ = b.call(1, opClose, nil) }() // Otherwise the session expires.
	if digest := c.config.Digest; digest != "" {
		if _, err := b.call(xidAuth, opAuth, jute(nil).int(0).text("digest").text(digest)); err != nil {
			return nil, err
		}
	}
	if _, err := b.call(1, opSync, jute(nil).text("/")); err != nil {
		return nil, err
	}

	listings := make([]listing, len(paths))
	var parents []int
	err = b.readAll(opGetData, len(paths), func(i int) string { return c.chroot + paths[i] }, func(i int, r *reply) {
		listings[i].exists = true
		if data := r.field(); len(data) > 0 {
			listings[i].data = bytes.Clone(data)
		}
		if stat := r.take(statBytes); stat != nil && binary.BigEndian.Uint32(stat[statChildren:]) > 0 {
			parents = append(parents, i)
		}
	})
	if err != nil {
		return nil, err
	}
	return listings, b.readAll(opGetChildren, len(parents), func(i int) string { return c.chroot + paths[parents[i]] }, func(i int, r *reply) {
		l := &listings[parents[i]]
		for count := r.int(); count > 0 && !r.short; count-- {
			l.children = append(l.children, string(r.field()))
		}
	})
}

// bulk is a session with one request under way.
type bulk struct {
	socket *greeted
	limit  time.Duration
	buffer []byte
}

// readAll does one operation on each of n paths. It passes the result of each znode that exists to found.
func (b *bulk) readAll(op int32, n int, path func(i int) string, found func(i int, r *reply)) error {
	for next := 0; next < n; {
		var request jute
		first := next
		for ; next < n && next-first < bulkZnodes && len(request) < bulkPathBytes; next++ {
			request = request.int(op).bool(false).int(-1).text(path(next)).bool(false)
		}
		r, err := b.call(1, opMultiRead, request.int(-1).bool(true).int(-1))
		if err != nil {
			return err
		}
		for i := first; i < next; i++ {
			kind := r.int()
			r.take(5) // the rest of its header
			if kind == op {
				found(i, r)
			} else if code := r.int(); kind != opFailed || code != codeNoNode {
				return fmt.Errorf("%s: error %d", path(i), code)
			}
		}
		if r.short {
			return errors.New("a reply is cut short")
		}
	}
	return nil
}

// call returns the body of the reply, which is valid until the next call.
func (b *bulk) call(xid, op int32, body jute) (*reply, error) {
	if err := b.socket.SetDeadline(time.Now().Add(b.limit)); err != nil {
		return nil, err
	}
	if _, err := b.socket.Conn.Write(append(jute(nil).int(int32(8+len(body))).int(xid).int(op), body...)); err != nil {
		return nil, err
	}
	var size uint32
	if err := binary.Read(b.socket.reader, binary.BigEndian, &size); err != nil {
		return nil, err
	}
	if size > maxBulkReply {
		return nil, fmt.Errorf("a reply of %d bytes", size)
	}
	b.buffer = slices.Grow(b.buffer[:0], int(size))[:size]
	if _, err := io.ReadFull(b.socket.reader, b.buffer); err != nil {
		return nil, err
	}
	r := &reply{rest: b.buffer}
	r.take(12) // the numbers of the request and of the last transaction
	if code := r.int(); code != 0 || r.short {
		return nil, fmt.Errorf("operation %d failed with error %d", op, code)
	}
	return r, nil
}

// jute builds a record in ZooKeeper's encoding.
type jute []byte

func (j jute) int(n int32) jute   { return binary.BigEndian.AppendUint32(j, uint32(n)) }
func (j jute) text(s string) jute { return append(j.int(int32(len(s))), s...) }

func (j jute) bool(b bool) jute {
	if b {
		return append(j, 1)
	}
	return append(j, 0)
}

// reply reads that encoding. Past its end it gives zeros, and sets short.
type reply struct {
	rest  []byte
	short bool
}

func (r *reply) take(n int) (taken []byte) {
	if n > len(r.rest) {
		r.rest, r.short = nil, true
		return nil
	}
	taken, r.rest = r.rest[:n], r.rest[n:]
	return taken
}

func (r *reply) int() int32 {
	if b := r.take(4); b != nil {
		return int32(binary.BigEndian.Uint32(b))
	}
	return 0
}

// field reads a buffer or a string. A null one has the length -1.
func (r *reply) field() []byte { return r.take(int(max(r.int(), 0))) }
