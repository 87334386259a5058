package dp

import (
	"iter"
	"maps"
	"slices"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Inventory lists records by their fingerprints, which is all that a
// resynchronisation needs to know of them.
type Inventory map[rtps.GUIDPrefix]*holding

type holding struct {
	agent string
	// external is known only in an agent's own view.
	external bool
	// fingerprints includes the participant's own, under rtps.EntityParticipant.
	fingerprints map[rtps.EntityID]uint64
}

// Item is one record of an Inventory.
type Item struct {
	GUID        rtps.GUID
	Fingerprint uint64
	Agent       string
}

// InventoryOf lists the records of an agent in a tree.
func InventoryOf(tree *topictree.Tree, agent string) Inventory {
	inv := Inventory{}
	note := func(guid rtps.GUID) {
		fingerprint, _ := tree.Fingerprint(guid)
		inv.set(guid, fingerprint)
	}
	for p := range tree.ParticipantsOf(agent) {
		note(p.Prefix.GUID())
		for e := range tree.EndpointsOf(p.Prefix) {
			note(e.GUID)
		}
	}
	return inv
}

// Add lists a participant with its endpoints.
func (inv Inventory) Add(p topictree.Participant, endpoints []topictree.Endpoint) {
	inv.set(p.Prefix.GUID(), p.Fingerprint())
	for _, e := range endpoints {
		inv.set(e.GUID, e.Fingerprint())
	}
}

func (inv Inventory) set(guid rtps.GUID, fingerprint uint64) *holding {
	h := inv[guid.Prefix]
	if h == nil {
		h = &holding{fingerprints: map[rtps.EntityID]uint64{}}
		inv[guid.Prefix] = h
	}
	h.fingerprints[guid.Entity] = fingerprint
	return h
}

func (inv Inventory) get(guid rtps.GUID) (uint64, bool) {
	if h := inv[guid.Prefix]; h != nil {
		fingerprint, ok := h.fingerprints[guid.Entity]
		return fingerprint, ok
	}
	return 0, false
}

func (inv Inventory) remove(guid rtps.GUID) {
	if guid.IsParticipant() {
		delete(inv, guid.Prefix)
	} else if h := inv[guid.Prefix]; h != nil {
		delete(h.fingerprints, guid.Entity)
	}
}

// Items yields the records, in no order.
func (inv Inventory) Items() iter.Seq[Item] {
	return func(yield func(Item) bool) {
		for prefix, h := range inv {
			for entity, fingerprint := range h.fingerprints {
				if !yield(Item{rtps.GUID{Prefix: prefix, Entity: entity}, fingerprint, h.agent}) {
					return
				}
			}
		}
	}
}

// Digest sums the fingerprints.
func (inv Inventory) Digest() uint64 {
	var sum uint64
	for item := range inv.Items() {
		sum += item.Fingerprint
	}
	return sum
}

// Encode returns the wire form.
func (inv Inventory) Encode() []*ttirv1.Holding {
	out := make([]*ttirv1.Holding, 0, len(inv))
	for _, prefix := range inv.prefixes() {
		out = append(out, inv.encode(prefix))
	}
	return out
}

func (inv Inventory) prefixes() []rtps.GUIDPrefix {
	return slices.SortedFunc(maps.Keys(inv), rtps.GUIDPrefix.Compare)
}

func (inv Inventory) encode(prefix rtps.GUIDPrefix) *ttirv1.Holding {
	h := inv[prefix]
	w := &ttirv1.Holding{Prefix: prefix[:], Agent: h.agent, Fingerprint: h.fingerprints[rtps.EntityParticipant]}
	for _, entity := range slices.Sorted(maps.Keys(h.fingerprints)) {
		if entity != rtps.EntityParticipant {
			w.Entities = append(w.Entities, uint32(entity))
			w.Fingerprints = append(w.Fingerprints, h.fingerprints[entity])
		}
	}
	return w
}

// DecodeInventory is the inverse of Inventory.Encode.
func DecodeInventory(holdings []*ttirv1.Holding) (Inventory, error) {
	inv := Inventory{}
	for _, w := range holdings {
		prefix, err := checkHolding(w)
		if err != nil {
			return nil, err
		}
		inv.set(prefix.GUID(), w.GetFingerprint()).agent = w.GetAgent()
		for i, entity := range w.GetEntities() {
			inv.set(rtps.GUID{Prefix: prefix, Entity: rtps.EntityID(entity)}, w.GetFingerprints()[i])
		}
	}
	return inv, nil
}
