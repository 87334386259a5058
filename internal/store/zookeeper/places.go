package zookeeper

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/ttir-dds/ttir/internal/store"
)

// ZooKeeper lists a znode's children in one reply, which its servers and zkCli
// cap at 1 MiB. Once a listing is full, further children go into parts: /topic/a
// may be stored as /topic/%more-1/a. Nothing ever moves, so a split costs one
// create within the batch, and a part goes with its last child.
const (
	maxListing = 256 << 10
	// partMark starts the name of a part. A name of the user's that starts with it gets a second one.
	partMark = "%more"
)

func partName(part int) string { return partMark + "-" + strconv.Itoa(part) }

func partNumber(stored string) (int, bool) {
	digits, ok := strings.CutPrefix(stored, partMark+"-")
	part, err := strconv.Atoi(digits)
	return part, ok && err == nil && part > 0
}

func storedName(name string) string {
	if strings.HasPrefix(name, partMark) {
		return partMark + name
	}
	return name
}

// logicalPath returns the path that users know a stored znode by. A part has none.
func logicalPath(physical string) (path string, ok bool) {
	if !strings.Contains(physical, partMark) {
		return physical, true
	}
	for stored := range strings.SplitSeq(physical[1:], "/") {
		_, isPart := partNumber(stored)
		if ok = !isPart; ok {
			path += "/" + strings.TrimPrefix(stored, partMark)
		}
	}
	return path, ok
}

// directory says where the children of one znode are. Part 0 is the znode itself.
type directory struct {
	physical string
	parts    map[string]int // by the child's name
	listed   map[int]int    // the size of each part's listing
}

func newDirectory(physical string) *directory {
	return &directory{physical, map[string]int{}, map[int]int{}}
}

func listedSize(name string) int { return 4 + len(name) }

func (d *directory) add(name string, part int) {
	d.parts[name] = part
	d.listed[part] += listedSize(name)
}

func (d *directory) partPath(part int) string {
	if part == 0 {
		return d.physical
	}
	return d.physical + "/" + partName(part)
}

func (d *directory) childPath(name string) string {
	return d.partPath(d.parts[name]) + "/" + storedName(name)
}

// places maps paths to where they are stored. It lists a znode when a term first
// reaches below it, so a warm takeover reads nothing, and is then kept current
// by that term's own writes. A failed write ends the term and so discards it.
type places map[string]*directory // by logical path

// locate finds a path whose ancestors were learnt.
func (p places) locate(path string) (physical string, exists bool) {
	parent := store.Parent(path)
	if parent == "" {
		return path, true
	}
	d, name := p[parent], path[len(parent)+1:]
	if d == nil {
		return "", false
	}
	_, exists = d.parts[name]
	return d.childPath(name), exists
}

// learn lists the ancestors of paths that exist and are not yet known.
func (p places) learn(ctx context.Context, c *connection, paths []string) error {
	for {
		wanted := map[string]*directory{}
		for _, path := range paths {
			highest := ""
			for up := store.Parent(path); up != "" && p[up] == nil; up = store.Parent(up) {
				highest = up
			}
			if highest == "" || wanted[highest] != nil {
				continue
			}
			if physical, exists := p.locate(highest); exists {
				wanted[highest] = newDirectory(physical)
			}
		}
		if len(wanted) == 0 {
			return nil
		}
		directories := slices.Collect(maps.Values(wanted))
		if err := pipeline(len(directories), func(i int) error { return directories[i].list(ctx, c, 0) }); err != nil {
			return err
		}
		maps.Copy(p, wanted)
	}
}

func (d *directory) list(ctx context.Context, c *connection, part int) error {
	names, err := c.children(ctx, d.partPath(part))
	if err != nil {
		return err
	}
	for _, stored := range names {
		sub, isPart := partNumber(stored)
		if !isPart {
			d.add(strings.TrimPrefix(stored, partMark), part)
		} else if part == 0 {
			d.listed[sub] = 0 // it exists, even if someone emptied it by hand
			if err := d.list(ctx, c, sub); err != nil {
				return err
			}
		}
	}
	return nil
}

// apply adds to t what carries out op, and records its effect.
func (p places) apply(t *txn, op store.Op) error {
	parent := store.Parent(op.Path)
	name := op.Path[len(parent)+1:]
	physical, exists := p.locate(op.Path)
	d := p[parent]
	if d == nil {
		// The parent, if it exists, was created in this batch.
		if at, ok := p.locate(parent); ok {
			d = newDirectory(at)
			p[parent] = d
		}
	}
	switch {
	case op.Kind == store.Create && d == nil:
		return fmt.Errorf("%w: %s has no parent", store.ErrMismatch, op.Path)
	case op.Kind == store.Create && exists:
		return fmt.Errorf("%w: %s exists", store.ErrMismatch, op.Path)
	case op.Kind == store.Create:
		part := 0
		for d.listed[part] >= t.connection.maxListing {
			part++
		}
		if _, made := d.listed[part]; !made && part > 0 {
			t.create(d.partPath(part), nil)
		}
		d.add(strings.Clone(name), part)
		t.create(d.childPath(name), op.Data)
	case !exists:
		return fmt.Errorf("%w: %s does not exist", store.ErrMismatch, op.Path)
	case op.Kind == store.Set:
		t.set(physical, op.Data, -1)
	default:
		t.delete(physical)
		part := d.parts[name]
		delete(d.parts, name)
		delete(p, op.Path)
		d.listed[part] -= listedSize(name)
		if d.listed[part] == 0 && part > 0 {
			delete(d.listed, part)
			t.delete(d.partPath(part))
		}
	}
	return nil
}
