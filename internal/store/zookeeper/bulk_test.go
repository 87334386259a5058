package zookeeper

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/internal/store/storetest"
)

// bulkRead compares both ways to read, on a store that only its owner may read.
func bulkRead(t *testing.T, address string) {
	lead := start(t, "a", Config{Address: address + chrootOf(t), Digest: "ttir:secret"}).Lead()
	paths := []string{"/entity/missing"}
	var ops []store.Op
	for i := range bulkZnodes + 2 {
		path := fmt.Sprint("/entity/", i)
		paths, ops = append(paths, path), append(ops, storetest.Create(path, strings.Repeat("x", i)))
		for child := range i % 3 {
			ops = append(ops, storetest.Create(fmt.Sprint(path, "/", child), ""))
		}
	}
	storetest.Commit(t, lead, "", ops...)

	c, _ := lead.(*term).get()
	want, err := c.readLevel(t.Context(), paths)
	must(t, err)
	got, err := c.readInBulk(t.Context(), paths)
	must(t, err)
	for i, path := range paths {
		slices.Sort(got[i].children)
		slices.Sort(want[i].children)
		if !reflect.DeepEqual(got[i], want[i]) || got[i].exists != (i > 0) {
			t.Fatalf("%s is %+v, want %+v", path, got[i], want[i])
		}
	}
}
