// Package index keeps /topic, which lists each endpoint under its topic.
//
// /entity is the truth, and /topic is derived from it for people who read the store. So an Index may
// fall behind. It knows what /topic holds and where that may be wrong, and makes the operations that
// correct it when asked. Changes that meet on a znode meanwhile cost one write.
package index

import (
	"slices"
	"strings"

	"github.com/zeebo/xxh3"

	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// maxInline is the most triples that a topic's own znode holds. That is the cheaper
// form, until rewriting them all costs more than a znode for each.
const maxInline = 4

// Index is what /topic holds once the operations made so far are committed.
type Index struct {
	// branches has the znodes of names and of their levels, and triples those below them. Both go by the branch's path.
	branches map[string]branch
	triples  map[string]map[member]sum

	// What may be wrong, in the order in which it is seen to: znodes that have no place
	// in the format, endpoints that changed, and the topics of a store that was read.
	junk      []string
	changed   []Change
	unchecked []string
}

type branch struct {
	data     sum
	children int32
	// spread means that each endpoint of the topic has its own znode, or is among the changed.
	spread bool
}

// sum stands for a znode's data.
type sum uint64

const (
	noData sum = iota
	unknownData
)

func sumOf(data []byte) sum {
	if len(data) == 0 {
		return noData
	}
	return sum(xxh3.Hash(data)) | 2
}

// member names the znode of one triple.
type member struct {
	guid rtps.GUID
	role rtps.Role
}

func (m member) name() string { return "@" + m.role.String()[:1] + "-" + m.guid.String() }

func parseMember(name string) (member, bool) {
	_, text, _ := strings.Cut(name, "-")
	guid, err := rtps.ParseGUID(text)
	m := member{guid, rtps.RoleReader}
	if strings.HasPrefix(name, "@w") {
		m.role = rtps.RoleWriter
	}
	return m, err == nil && m.name() == name
}

// Change says that an endpoint came to a topic or left it, or that its stages may differ.
type Change struct {
	Topic    string
	Endpoint rtps.GUID
}

func newIndex() *Index {
	return &Index{branches: map[string]branch{}, triples: map[string]map[member]sum{}}
}

// Of returns the index of a store whose /topic is known to agree with the tree.
func Of(tree *topictree.Tree) *Index {
	x := newIndex()
	counts := map[string]int{}
	for t := range tree.Topics("") {
		counts[t.Name] += t.Writers + t.Readers // A name may be in several domains.
	}
	for name, count := range counts {
		path := topictree.Path(name)
		if count <= maxInline {
			x.setBranch(path, unknownData)
			continue
		}
		x.setBranch(path, noData)
		x.setSpread(path, true)
		for e := range tree.EndpointsOn(name) {
			x.setTriple(path, member{e.GUID, e.Role}, unknownData)
		}
	}
	return x
}

// Read returns the index of the znodes of /topic, which come parents first. Follow it with Compare.
func Read(znodes []store.Znode) *Index {
	x := newIndex()
	for _, z := range znodes {
		if z.Path == store.TopicRoot {
			continue
		}
		parent := store.Parent(z.Path)
		_, inBranch := x.branches[parent]
		if m, ok := parseMember(z.Path[len(parent)+1:]); ok && inBranch {
			x.setTriple(parent, m, sumOf(z.Data))
		} else if name, err := topictree.Name(z.Path); err == nil && (inBranch || parent == store.TopicRoot) {
			x.setBranch(z.Path, sumOf(z.Data))
			x.unchecked = append(x.unchecked, name)
		} else {
			x.junk = append(x.junk, z.Path)
		}
	}
	slices.Reverse(x.junk)
	return x
}

// Compare has every topic of the tree checked.
func (x *Index) Compare(tree *topictree.Tree) {
	for t := range tree.Topics("") {
		x.unchecked = append(x.unchecked, t.Name)
	}
}

// Note takes changes, for Write to see to.
func (x *Index) Note(changes ...Change) { x.changed = append(x.changed, changes...) }

// Backlog counts the changes that Write has yet to see to.
func (x *Index) Backlog() int { return len(x.changed) }

// Current reports whether nothing is left to write or to check.
func (x *Index) Current() bool { return len(x.junk)+len(x.changed)+len(x.unchecked) == 0 }

// setBranch records a znode, with the ancestors that it implies.
func (x *Index) setBranch(path string, data sum) {
	b, exists := x.branches[path]
	b.data = data
	x.branches[path] = b
	for path = store.Parent(path); !exists && path != store.TopicRoot; path = store.Parent(path) {
		b, exists = x.branches[path]
		b.children++
		x.branches[path] = b
	}
}

func (x *Index) deleteBranch(path string) {
	delete(x.branches, path)
	if parent, exists := x.branches[store.Parent(path)]; exists {
		parent.children--
		x.branches[store.Parent(path)] = parent
	}
}

func (x *Index) setSpread(path string, spread bool) {
	if b, exists := x.branches[path]; exists {
		b.spread = spread
		x.branches[path] = b
	}
}

func (x *Index) setTriple(path string, m member, data sum) {
	if x.triples[path] == nil {
		x.triples[path] = map[member]sum{}
	}
	x.triples[path][m] = data
}

func (x *Index) deleteTriple(path string, m member) {
	delete(x.triples[path], m)
	if len(x.triples[path]) == 0 {
		delete(x.triples, path)
	}
}
