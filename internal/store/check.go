package store

import (
	"fmt"
	"slices"
	"strings"
)

// MaxPathBytes bounds the length of a path.
const MaxPathBytes = 16 << 10

// Roots returns the three branches.
func Roots() []string { return []string{EntityRoot, RoutingRoot, TopicRoot} }

// CheckSyntax refuses what ZooKeeper would refuse as the path of a znode.
func CheckSyntax(path string) error {
	if len(path) > MaxPathBytes {
		return fmt.Errorf("path %.40q... is longer than %d bytes", path, MaxPathBytes)
	}
	rest, absolute := strings.CutPrefix(path, "/")
	if !absolute {
		return fmt.Errorf("path %q does not start with a slash", path)
	}
	for name := range strings.SplitSeq(rest, "/") {
		if name == "" || name == "." || name == ".." {
			return fmt.Errorf("path %q has an empty or relative segment", path)
		}
	}
	for _, r := range path {
		// Java sees surrogates in all above U+FFFF. Invalid UTF-8 reads as U+FFFD.
		if r < 0x20 || 0x7f <= r && r <= 0x9f || 0xd800 <= r && r <= 0xf8ff || r >= 0xfff0 {
			return fmt.Errorf("path %q has the character %U, which ZooKeeper refuses", path, r)
		}
	}
	return nil
}

// CheckPath accepts a well-formed path at or below one of the roots.
func CheckPath(path string) error {
	if err := CheckSyntax(path); err != nil {
		return err
	}
	root := path
	if i := strings.IndexByte(path[1:], '/'); i >= 0 {
		root = path[:i+1]
	}
	if !slices.Contains(Roots(), root) {
		return fmt.Errorf("path %q lies outside %s", path, strings.Join(Roots(), ", "))
	}
	return nil
}

// Check refuses a batch that no store would take, whatever it holds.
func (b Batch) Check() error {
	size := len(b.Note)
	for _, op := range b.Ops {
		if err := CheckPath(op.Path); err != nil {
			return err
		}
		if Parent(op.Path) == "" {
			return fmt.Errorf("the root %s cannot be changed", op.Path)
		}
		if op.Kind < Create || op.Kind > Delete {
			return fmt.Errorf("unknown operation %d on %s", op.Kind, op.Path)
		}
		size += op.Size()
	}
	if size > MaxBatchBytes {
		return fmt.Errorf("a batch of %d bytes is over the limit of %d", size, MaxBatchBytes)
	}
	return nil
}

// Parent returns the path above an absolute path, which is empty for a root.
func Parent(path string) string { return path[:strings.LastIndexByte(path, '/')] }

// Ordered sorts znodes by path, which puts parents first, and drops repeats.
func Ordered(znodes []Znode) []Znode {
	slices.SortFunc(znodes, func(a, b Znode) int { return strings.Compare(a.Path, b.Path) })
	return slices.CompactFunc(znodes, func(a, b Znode) bool { return a.Path == b.Path })
}
