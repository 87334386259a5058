package routing

import (
	"bytes"
	"maps"
	"slices"
	"strings"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/repo/layout"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/linklock"
)

// Draft is the writes of one batch to /routing. It shows a State with the writes laid over
// it, and leaves that State as it is. A write always succeeds, so ask Fits before one that
// might overfill the batch.
type Draft struct {
	base      *State
	ops       []store.Op
	documents map[string]*ttirv1.Document
	size      int
	lastAudit uint64
}

// Draft returns an empty draft. The state must not change while it is written to.
func (s *State) Draft() Draft { return Draft{base: s} }

// Ops returns the writes as the store takes them.
func (d *Draft) Ops() []store.Op { return d.ops }

// Documents returns the writes as State.Apply takes them.
func (d *Draft) Documents() []*ttirv1.Document {
	return slices.SortedFunc(maps.Values(d.documents), func(a, b *ttirv1.Document) int { return strings.Compare(a.GetPath(), b.GetPath()) })
}

// Size returns what the writes take of a batch.
func (d *Draft) Size() int { return d.size }

// Fits reports whether a batch that has only these writes can take so many more bytes.
func (d *Draft) Fits(cost int) bool { return d.size == 0 || d.size+cost <= layout.BatchBytes }

// Changes reports whether the draft writes or deletes a document.
func (d *Draft) Changes(at string) bool { return d.documents[at] != nil }

func (d *Draft) document(at string) ([]byte, bool) {
	if doc := d.documents[at]; doc != nil {
		return doc.GetData(), !doc.GetDeleted()
	}
	data, ok := d.base.documents[at]
	return data, ok
}

func (d *Draft) add(op store.Op) {
	if d.documents == nil {
		d.documents = map[string]*ttirv1.Document{}
	}
	d.documents[op.Path] = &ttirv1.Document{Path: op.Path, Data: op.Data, Deleted: op.Kind == store.Delete}
	d.ops, d.size = append(d.ops, op), d.size+layout.Cost(op)
}

// Put stores a document, with any parents that it lacks.
func (d *Draft) Put(at string, data []byte) {
	if old, exists := d.document(at); exists {
		if !bytes.Equal(old, data) {
			d.add(store.Op{Kind: store.Set, Path: at, Data: data})
		}
		return
	}
	if parent := store.Parent(at); parent != store.RoutingRoot {
		if _, exists := d.document(parent); !exists {
			d.Put(parent, nil)
		}
	}
	d.add(store.Op{Kind: store.Create, Path: at, Data: data})
}

// Delete deletes a document with no children, if it exists.
func (d *Draft) Delete(at string) {
	if _, exists := d.document(at); exists {
		d.add(store.Op{Kind: store.Delete, Path: at})
	}
}

// PutRoute stores a route with its stages, or deletes one that has no stages.
func (d *Draft) PutRoute(route linklock.Route) {
	at := RoutePath(route.Name)
	for _, below := range slices.Backward(d.surplusOf(route)) {
		d.Delete(below)
	}
	if len(route.Stages) == 0 {
		d.Delete(at)
		return
	}
	d.Put(at, JSON(route))
	for _, stage := range route.Stages {
		d.Put(at+"/"+stage.Name, JSON(stage))
	}
}

// surplusOf lists the documents below a route that must go before it is written, parents first.
func (d *Draft) surplusOf(route linklock.Route) (surplus []string) {
	at := RoutePath(route.Name)
	if old, ok := d.base.locks.Route(route.Name); ok && len(route.Stages) > 0 {
		for _, stage := range old.Stages {
			if !slices.ContainsFunc(route.Stages, func(s linklock.Stage) bool { return s.Name == stage.Name }) {
				surplus = append(surplus, at+"/"+stage.Name)
			}
		}
	} else if _, stored := d.document(at); stored {
		for below := range d.base.documents {
			if strings.HasPrefix(below, at+"/") {
				surplus = append(surplus, below)
			}
		}
	}
	slices.Sort(surplus)
	return surplus
}
