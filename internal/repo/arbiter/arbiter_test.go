package arbiter_test

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/internal/repo/arbiter"
	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/pkg/linklock"
)

// Nodes of different releases pass requests to each other, so the names in the JSON must stay.
func TestARequestKeepsItsWireForm(t *testing.T) {
	r, err := arbiter.DecodeRequest([]byte(`{"Action":"drain","Retried":true,"Caller":"c","Request":{"ID":"d1","Topics":["a"]},"Wait":5,"DryRun":true}`))
	must(t, err)
	want := arbiter.Request{Action: arbiter.ActionDrain, Retried: true, Caller: "c", Drain: linklock.Request{ID: "d1", Topics: []string{"a"}}, Wait: 5 * time.Nanosecond, DryRun: true}
	if !reflect.DeepEqual(r, want) {
		t.Errorf("got %+v", r)
	}
}

// The leader of the tests fails on a batch that the store would refuse.
func TestLargeChangesTakeSeveralBatches(t *testing.T) {
	r := arbiter.Request{Action: arbiter.ActionApply}
	for i := range 12 {
		route := linklock.Route{Name: fmt.Sprint("route", i)}
		for j := range 200 {
			route.Stages = append(route.Stages, linklock.Stage{Name: fmt.Sprint("stage", j), Topics: []string{fmt.Sprintf("%0250d", j)}, Min: 1, Role: linklock.Writer})
		}
		r.Routes = append(r.Routes, route)
	}
	l := newLeader(t)
	check := func(what, once string) {
		t.Helper()
		out := l.out.String()
		if batches := strings.Count(out, "commit\n"); batches < 3 || strings.Count(out, once) != 1 || len(l.State.Locks().Routes()) != len(r.Routes) {
			t.Errorf("%s took %d batches, printed %q %d times, and left %d routes", what, batches, once, strings.Count(out, once), len(l.State.Locks().Routes()))
		}
		l.out.Reset()
	}
	l.submit(r)
	l.run()
	check("applying", "#1 created")

	before := routing.Copy{Documents: l.State.Copy(l.Now), Head: l.Head}
	l.beginTerm(true)
	l.restore(before, nil)
	l.run()
	check("restoring", "the store had lost 12 routes")
}
