package index

import (
	"iter"
	"slices"
	"strings"

	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// maxStages bounds the stages that a triple lists.
const maxStages = 200

// Records is what /topic should show.
type Records interface {
	Endpoint(rtps.GUID) (topictree.Endpoint, bool)
	EndpointsOn(topic string) iter.Seq[topictree.Endpoint]
	// StagesOf returns the znodes of the stages that an endpoint provides.
	StagesOf(topictree.Endpoint) []string
}

// Write offers operations to take until that refuses one, or so many changes and topics are seen to.
// Each that it takes counts as committed. It returns by how many changes the backlog has moved on.
func (x *Index) Write(records Records, most int, take func(store.Op) bool) (changes int) {
	w := writer{x, records, take}
	remove := func(path string) bool { return take(store.Op{Kind: store.Delete, Path: path}) }
	most -= consume(&x.junk, most, remove)
	if len(x.junk) == 0 {
		changes = consume(&x.changed, most, w.settle)
	}
	if len(x.junk)+len(x.changed) == 0 {
		consume(&x.unchecked, most-changes, func(topic string) bool { return w.settle(Change{Topic: topic}) })
	}
	return changes
}

// consume drops items from the front of a queue while do finishes them, and counts those. do may add to the queue.
func consume[T string | Change](queue *[]T, most int, do func(T) bool) (count int) {
	for ; count < most && len(*queue) > 0 && do((*queue)[0]); count++ {
		*queue = (*queue)[1:]
	}
	if len(*queue) == 0 {
		*queue = nil
	}
	return count
}

// writer brings znodes into line with the records. A method that returns false was refused an
// operation. It can be called again later, whatever has changed by then.
type writer struct {
	*Index
	records Records
	take    func(store.Op) bool
}

func (w writer) settle(c Change) bool {
	path := topictree.Path(c.Topic)
	var few []topictree.Endpoint
	for e := range w.records.EndpointsOn(c.Topic) {
		if len(few) == maxInline {
			return w.spread(c.Topic, path) && w.settleTriple(c, path)
		}
		few = append(few, e)
	}
	w.setSpread(path, false)
	for m := range w.triples[path] {
		if !w.removeTriple(path, m) {
			return false
		}
	}
	if len(few) == 0 && w.branches[path].children == 0 {
		return w.prune(path)
	}
	lines := make([]string, len(few))
	for i, e := range few {
		lines[i] = w.triple(e)
	}
	slices.Sort(lines)
	return w.put(path, []byte(strings.Join(lines, "\n")))
}

func (w writer) triple(e topictree.Endpoint) string {
	stages := w.records.StagesOf(e)
	if len(stages) > maxStages {
		stages = append(stages[:maxStages:maxStages], "...")
	}
	return topictree.TripleOf(e.GUID, stages).String()
}

// spread empties a topic's znode, and queues its triples for znodes of their own.
func (w writer) spread(topic, path string) bool {
	if w.branches[path].spread {
		return true
	}
	if !w.put(path, nil) {
		return false
	}
	w.setSpread(path, true)
	for e := range w.records.EndpointsOn(topic) {
		w.Note(Change{topic, e.GUID})
	}
	for m := range w.triples[path] {
		w.Note(Change{topic, m.guid})
	}
	return true
}

func (w writer) settleTriple(c Change, path string) bool {
	e, present := w.records.Endpoint(c.Endpoint)
	for _, role := range []rtps.Role{rtps.RoleWriter, rtps.RoleReader} {
		m := member{c.Endpoint, role}
		held, stored := w.triples[path][m]
		if !present || e.Topic != c.Topic || e.Role != role {
			if stored && !w.removeTriple(path, m) {
				return false
			}
			continue
		}
		data := []byte(w.triple(e))
		if !w.write(path+"/"+m.name(), stored, held, data) {
			return false
		}
		w.setTriple(path, m, sumOf(data))
	}
	return true
}

func (w writer) removeTriple(path string, m member) bool {
	taken := w.take(store.Op{Kind: store.Delete, Path: path + "/" + m.name()})
	if taken {
		w.deleteTriple(path, m)
	}
	return taken
}

// put gives a branch its data, after the ancestors that it lacks.
func (w writer) put(path string, data []byte) bool {
	parent := store.Parent(path)
	if _, exists := w.branches[parent]; !exists && parent != store.TopicRoot && !w.put(parent, nil) {
		return false
	}
	b, exists := w.branches[path]
	taken := w.write(path, exists, b.data, data)
	if taken {
		w.setBranch(path, sumOf(data))
	}
	return taken
}

func (w writer) write(path string, exists bool, held sum, data []byte) bool {
	if !exists {
		return w.take(store.Op{Kind: store.Create, Path: path, Data: data})
	}
	return held == sumOf(data) || w.take(store.Op{Kind: store.Set, Path: path, Data: data})
}

// prune deletes a branch that has nothing below it, and the ancestors that this leaves empty.
func (w writer) prune(topic string) bool {
	for path := topic; path != store.TopicRoot; path = store.Parent(path) {
		b, exists := w.branches[path]
		if !exists {
			continue
		}
		if path != topic && (b != branch{} || len(w.triples[path]) > 0) {
			break
		}
		if !w.take(store.Op{Kind: store.Delete, Path: path}) {
			return false
		}
		w.deleteBranch(path)
	}
	return true
}
