package layout

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

var owner = topictree.Participant{Prefix: rtps.GUIDPrefix{1}, Agent: "a"}

func read(znodes map[string][]byte) Contents {
	var list []store.Znode
	for _, path := range slices.Sorted(maps.Keys(znodes)) {
		list = append(list, store.Znode{Path: path, Data: znodes[path]})
	}
	return Read(list)
}

// randomEndpoint is as costly to store as a record can be: its names need escapes, and its data does not deflate.
func randomEndpoint(random *rand.Rand) topictree.Endpoint {
	noise := func(limits ...int) []byte {
		b := make([]byte, 1+random.IntN(limits[random.IntN(len(limits))]))
		for i := range b {
			b[i] = byte(random.Uint32())
		}
		return b
	}
	e := topictree.Endpoint{
		GUID: rtps.GUID{Prefix: owner.Prefix, Entity: rtps.EntityID(random.IntN(40)<<8 | []int{2, 7, 0x42}[random.IntN(3)])},
		Role: rtps.RoleReader, Topic: strings.Repeat("\n", 1+random.IntN(40)), Type: string(noise(20, 20, topictree.MaxNameBytes)),
		Data: noise(8, 400, 400, 400, 2200, 2200, 4000, topictree.MaxRecordBytes),
	}
	if random.IntN(20) == 0 {
		e.Partitions = make([]string, 1+random.IntN(topictree.MaxPartitionBytes/4))
	}
	return e
}

func TestEditsLeaveExactlyTheRecordsWithinTheirSize(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	before, after := topictree.New(), topictree.New()
	znodes := map[string][]byte{topictree.EntityPath(owner.Prefix): encodeParticipant(owner)}
	_, _ = before.PutParticipant(owner), after.PutParticipant(owner)
	for batch := range 40 {
		entities, size := NewEntities(before), 0
		var touched []rtps.GUID
		for range 1 + random.IntN(8) {
			e := randomEndpoint(random)
			var from, to *topictree.Endpoint
			if old, exists := after.Endpoint(e.GUID); exists {
				from = &old
			}
			if after.Remove(e.GUID); from == nil || random.IntN(2) == 0 {
				if to = &e; after.PutEndpoint(e) != nil {
					t.Fatal(e.Validate())
				}
			}
			edit := entities.EditEndpoint(from, to)
			entities.Keep(edit)
			size, touched = size+edit.Size, append(touched, e.GUID)
		}
		for _, op := range entities.Ops(after) {
			if _, exists := znodes[op.Path]; exists == (op.Kind == store.Create) {
				t.Fatalf("batch %d: operation %d does not fit %s", batch, op.Kind, op.Path)
			}
			size, znodes[op.Path] = size-op.Size(), op.Data
			if op.Kind == store.Delete {
				delete(znodes, op.Path)
			}
		}
		if size < 0 {
			t.Fatalf("batch %d is %d bytes larger than its edits said", batch, -size)
		}
		for _, guid := range touched {
			before.Remove(guid)
			if e, exists := after.Endpoint(guid); exists {
				_ = before.PutEndpoint(e)
			}
		}
	}
	got, want := read(znodes), topictree.Delta{Participants: []topictree.Participant{owner}, Endpoints: slices.Collect(after.EndpointsOf(owner.Prefix))}
	dp.Sort(got.Records)
	dp.Sort(want)
	if len(got.Damaged) > 0 || !reflect.DeepEqual(got.Records, want) {
		t.Errorf("read %d of %d endpoints back: %v", len(got.Records.Endpoints), len(want.Endpoints), got.Damaged)
	}
}

func TestADamagedPageIsDeletedAlone(t *testing.T) {
	writer := func(id rtps.EntityID, size int) topictree.Endpoint {
		return topictree.Endpoint{GUID: rtps.GUID{Prefix: owner.Prefix, Entity: id}, Role: rtps.RoleWriter, Topic: "t", Data: make([]byte, size)}
	}
	home, good := topictree.EntityPath(owner.Prefix), encodePage([]topictree.Endpoint{writer(0x102, 9), writer(0x202, 9)})
	_, rest, _ := bytes.Cut(good, []byte("\n"))
	for name, z := range map[string]store.Znode{
		"empty":           {Path: "/00000"},
		"typed by hand":   {Path: "/00000", Data: []byte("typed\nby hand")},
		"a line removed":  {Path: "/00000", Data: rest},
		"a line added":    {Path: "/00000", Data: append([]byte("00000002 writer=t type=\n"), good...)},
		"cut short":       {Path: "/00000", Data: good[:len(good)-8]},
		"in another page": {Path: "/00002", Data: good},
		"below a page":    {Path: "/00001/00000", Data: good},
		"a line twice":    {Path: "/00000", Data: encodePage([]topictree.Endpoint{writer(0x102, 9), writer(0x102, 9)})},
		"in two pages":    {Path: "/00001002", Data: encodePage([]topictree.Endpoint{writer(0x1002, maxSharedBytes)})},
	} {
		c := read(map[string][]byte{home: encodeParticipant(owner), home + "/00001": encodePage([]topictree.Endpoint{writer(0x1002, 9)}), home + z.Path: z.Data})
		repairs := c.Repairs()
		if len(c.Damaged) != 1 || len(c.Records.Endpoints) != 1 || repairs[0].Kind != store.Delete || repairs[0].Path != home+z.Path {
			t.Errorf("%s: %d endpoints, damage %v, repairs %v", name, len(c.Records.Endpoints), c.Damaged, repairs)
		}
	}
}
