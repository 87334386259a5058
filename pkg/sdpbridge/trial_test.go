package sdpbridge

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// neighbours is two peers of one Engine, each with an endpoint that the other needs.
type neighbours struct {
	*network
	apps    [2]*application
	records [2]Record
}

func newNeighbours(t *testing.T, seed uint64, loss float64) *neighbours {
	n := &neighbours{network: newNetwork(t, seed, loss)}
	n.config.EngineOf = func(rtps.GUIDPrefix) *Engine { return n.engine }
	n.restart(rtps.Position{})
	n.run(n.config.Lease) // No application remembers a predecessor after that.
	for i, role := range []rtps.Role{rtps.RoleWriter, rtps.RoleReader} {
		n.apps[i] = n.newApp()
		n.apps[i].lease = time.Hour
		n.records[i] = recordOf(t, n.apps[i].header.Prefix, 1, role)
		n.apps[i].put(n.records[i])
	}
	n.run(10 * time.Second)
	return n
}

// hear gives one of the two the other's real announcement.
func (n *neighbours) hear(i int) {
	other := n.apps[1-i]
	n.apps[i].discover(&rtps.Submessage{Source: other.header, Data: rtps.Data{Sequence: 1, Payload: other.announcement().Data}}, nil)
}

func (n *neighbours) introduce() {
	for i, app := range n.apps {
		n.show(app, n.apps[1-i].announcement(), n.records[1-i])
	}
}

// check adds an endpoint to each, and expects each to have both of the other's, and to have lost none.
func (n *neighbours) check(t *testing.T, direct bool) {
	t.Helper()
	var want [2]map[rtps.GUID][]byte
	for i, app := range n.apps {
		later := recordOf(t, app.header.Prefix, 2, n.records[i].Role)
		app.put(later)
		want[1-i] = n.show(n.apps[1-i], app.announcement(), n.records[i], later)
	}
	n.run(30 * time.Second)
	for i, app := range n.apps {
		checkKnows(t, app, want[i])
		if app.unmatched > 0 {
			t.Errorf("application %d lost %d endpoints", i, app.unmatched)
		}
		if got := n.engine.Direct(app.header.Prefix); (len(got) > 0) != direct {
			t.Errorf("application %d is direct with %v, want direct: %t", i, got, direct)
		}
	}
}

func TestTrial(t *testing.T) {
	for name, heard := range map[string][]int{"neither has met the other": nil, "one has": {0}, "both have": {0, 1}} {
		for seed := range uint64(20) {
			t.Run(fmt.Sprint(name, "/", seed), func(t *testing.T) {
				n := newNeighbours(t, seed, float64(seed%2)/10)
				for _, i := range heard {
					n.hear(i)
				}
				n.introduce()
				n.run(30 * time.Second)
				n.check(t, len(heard) == 2)
			})
		}
	}
}

func TestSlowPeerIsNotTakenForOneThatMetAnother(t *testing.T) {
	n := newNeighbours(t, 1, 0)
	n.apps[0].frozen = true
	n.introduce()
	n.run(3 * time.Second)
	if n.count(DirectChanged) > 0 {
		t.Error("a frozen peer was judged")
	}
	n.apps[0].frozen = false
	n.check(t, false)
}

// It is heard all the while, but is seconds behind with what it is sent.
func TestOverloadedPeerIsNotTakenForOneThatMetOthers(t *testing.T) {
	n := newNeighbours(t, 1, 0)
	n.engine.presenter.presenterOf = func(rtps.GUIDPrefix) *presenter { return nil }
	app := n.newApp()
	app.header.Vendor, app.written, app.period = rtps.VendorFastDDS, n.now, trialWait/2
	n.run(time.Second)
	app.queue = 3 * time.Second
	want := map[rtps.GUID][]byte{}
	// A crowd comes at once, and then a few more one by one.
	for i := range byte(40) {
		far := farParticipant(t, i)
		far.MayMeet = true
		maps.Copy(want, n.show(app, far, recordOf(t, far.Header.Prefix, 1, rtps.RoleWriter)))
		if i >= 30 {
			n.run(time.Second)
		}
	}
	n.run(30 * time.Second)
	if count := n.count(DirectChanged); count > 0 {
		t.Errorf("%d verdicts on an overloaded peer", count)
	}
	checkKnows(t, app, want)
}

func TestPairThatMetBeforeTheEngineIsLeftAlone(t *testing.T) {
	n := newNeighbours(t, 1, 0)
	n.hear(0)
	n.hear(1)
	n.run(time.Second)
	n.restart(rtps.Position{Sequence: 40, Heartbeat: 1})
	n.run(3 * time.Second)
	n.introduce()
	n.run(15 * time.Second)
	n.check(t, true)

	// Nor does it end what they have when they no longer share a topic.
	before := slices.Collect(maps.Keys(n.apps[0].knows()))
	for _, guid := range slices.Backward(slices.SortedFunc(slices.Values(before), rtps.GUID.Compare)) {
		n.engine.Hide(n.now, n.apps[0].header.Prefix, guid)
	}
	if n.run(5 * time.Second); len(n.apps[0].knows()) != len(before) {
		t.Errorf("it knew %v, and now knows %v", before, slices.Collect(maps.Keys(n.apps[0].knows())))
	}
}

// The other end is another Engine's, whose caller is told, and has that Engine yield too.
func TestYield(t *testing.T) {
	for _, met := range []bool{false, true} {
		n := newNeighbours(t, 1, 0)
		n.engine.presenter.presenterOf = func(rtps.GUIDPrefix) *presenter { return nil }
		far := n.apps[0]
		app := n.newApp()
		app.header.Vendor, app.written = rtps.VendorFastDDS, n.now
		n.apps[1] = app
		n.run(time.Second)
		if n.hear(0); met {
			n.hear(1)
		}
		want := n.show(app, far.announcement(), n.records[0])
		n.run(unlikelyWait + time.Second)
		if reported := n.count(DirectChanged) > 0; reported != met {
			t.Errorf("met: %t, but reported: %t", met, reported)
		}
		n.engine.Yield(n.now, app.header.Prefix, far.header.Prefix)
		n.run(10 * time.Second)
		checkKnows(t, app, want)
		if at := app.remotes[far.header.Prefix].address; at != far.address || met && app.unmatched > 0 {
			t.Errorf("met: %t; it talks to %v, and lost %d endpoints", met, at, app.unmatched)
		}
	}
}
