package routing

import (
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// These bound the absent users of one agent, and of all. Those beyond them are forgotten.
const (
	maxAbsentBytes    = 128 << 10
	maxAllAbsentBytes = 2 << 20
)

// absentDocument keeps the users of routes whose agent has lost the repository for longer than the grace period.
type absentDocument struct {
	Agent string `json:"agent"`
	// Records is an Update of TTIR-DP.
	Records []byte `json:"records"`
}

// AbsentPath returns the path of the document of an agent's absent users.
func AbsentPath(agent string) string { return absentDir + "/" + Digest([]byte(agent)) }

func decodeAbsent(data []byte) (agent string, records topictree.Delta, err error) {
	doc, err := fromJSON[absentDocument](data)
	var u ttirv1.Update
	if err == nil {
		err = proto.Unmarshal(doc.Records, &u)
	}
	if err == nil {
		records, err = dp.Decode(u.GetChanges())
	}
	return doc.Agent, records, err
}

// Absent holds the documents of absent users, and tells the locks of them.
type Absent struct {
	tree   *topictree.Tree
	locks  *linklock.State
	byPath map[string]absentAgent
}

type absentAgent struct {
	name string
	data []byte
}

// apply forgets what it cannot read, as the expiry alone would have.
func (t *Absent) apply(doc *ttirv1.Document) {
	if old, known := t.byPath[doc.GetPath()]; known {
		delete(t.byPath, doc.GetPath())
		_ = t.locks.Agents().SetAbsent(old.name, topictree.Delta{})
	}
	if agent, records, err := decodeAbsent(doc.GetData()); err == nil {
		t.byPath[doc.GetPath()] = absentAgent{agent, doc.GetData()}
		_ = t.locks.Agents().SetAbsent(agent, records)
	}
}

// Agents lists those that have absent users.
func (t *Absent) Agents() (names []string) {
	for _, agent := range t.byPath {
		names = append(names, agent.name)
	}
	slices.Sort(names)
	return names
}

// Add returns the write that adds the users among some of an agent's participants to its absent
// ones. Its path is empty if there are none, and the error says if they are too many.
func (t *Absent) Add(agent string, leaving []rtps.GUID) (store.Op, error) {
	at := AbsentPath(agent)
	_, records, _ := decodeAbsent(t.byPath[at].data)
	known := records.Len()
	for _, guid := range leaving {
		p, _ := t.tree.Participant(guid.Prefix)
		before := len(records.Endpoints)
		for e := range t.tree.EndpointsOf(guid.Prefix) {
			if uses(t.locks, p, e) {
				records.Endpoints = append(records.Endpoints, e)
			}
		}
		if len(records.Endpoints) > before {
			records.Participants = append(records.Participants, p)
		}
	}
	if records.Len() == known {
		return store.Op{}, nil
	}
	dp.Sort(records)
	encoded, err := proto.Marshal(&ttirv1.Update{Changes: dp.Encode(records)})
	data := JSON(absentDocument{agent, encoded})
	others := -len(t.byPath[at].data)
	for _, other := range t.byPath {
		others += len(other.data)
	}
	if err == nil && (len(data) > maxAbsentBytes || others+len(data) > maxAllAbsentBytes) {
		err = fmt.Errorf("their records are over the limit of %d bytes for an agent, or %d for all", maxAbsentBytes, maxAllAbsentBytes)
	}
	if err != nil {
		return store.Op{}, err
	}
	return store.Op{Path: at, Data: data}, nil
}
