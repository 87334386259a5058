package sdpbridge

import (
	"bytes"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

var farAddress = netip.MustParseAddrPort("192.0.2.1:7410")

func farParticipant(t testing.TB, id byte) Announcement {
	return announcementOf(t, rtps.Header{Version: rtps.ProtocolVersion{Major: 2, Minor: 1}, Vendor: rtps.VendorCyclone, Prefix: rtps.GUIDPrefix{0xf0, id}}, farAddress, 6*time.Second)
}

// show introduces a participant with some endpoints, and returns what the application should then know.
func (n *network) show(to *application, a Announcement, records ...Record) map[rtps.GUID][]byte {
	if err := n.engine.ShowParticipant(n.now, to.header.Prefix, a); err != nil {
		n.t.Fatal(err)
	}
	want := map[rtps.GUID][]byte{a.Header.Prefix.GUID(): nil}
	for _, r := range records {
		n.engine.ShowEndpoint(n.now, to.header.Prefix, r)
		want[r.GUID] = r.Data
	}
	return want
}

func checkKnows(t *testing.T, app *application, want map[rtps.GUID][]byte) {
	t.Helper()
	if got := app.knows(); !maps.EqualFunc(got, want, bytes.Equal) {
		t.Fatalf("the application knows\n%v\nwant\n%v", slices.SortedFunc(maps.Keys(got), rtps.GUID.Compare), slices.SortedFunc(maps.Keys(want), rtps.GUID.Compare))
	}
}

func joined(t *testing.T, adjust ...func(*Config)) (*network, *application) {
	n := newNetwork(t, 1, 0, adjust...)
	app := n.newApp()
	n.run(time.Second)
	return n, app
}

func withUserData(size int) func(*rtps.EndpointData) {
	return func(d *rtps.EndpointData) { d.UserData = make([]byte, size) }
}

func TestBothDirectionsConvergeUnderLoss(t *testing.T) {
	for seed := range uint64(40) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			n := newNetwork(t, seed, 0.2)
			app := n.newApp()
			app.lease = time.Minute
			n.run(15 * time.Second)
			shown := make(map[rtps.GUID][]byte)
			for range 150 {
				role := rtps.RoleWriter + rtps.Role(n.random.IntN(2))
				size := withUserData([]int{0, 8, 5000}[n.random.IntN(3)])
				far := farParticipant(t, byte(n.random.IntN(3)))
				own, theirs := recordOf(t, app.header.Prefix, 1+n.random.IntN(8), role, size), recordOf(t, far.Header.Prefix, 1+n.random.IntN(4), role, size)
				switch n.random.IntN(6) {
				case 0:
					app.put(own)
				case 1:
					app.put(Record{GUID: own.GUID})
				case 2, 3:
					maps.Copy(shown, n.show(app, far, theirs))
				case 4:
					n.engine.Hide(n.now, app.header.Prefix, theirs.GUID)
					delete(shown, theirs.GUID)
				case 5: // The participant goes last, and is often shown again a moment later.
					for _, guid := range slices.Backward(slices.SortedFunc(maps.Keys(shown), rtps.GUID.Compare)) {
						if guid.Prefix == far.Header.Prefix && !guid.IsParticipant() {
							n.engine.Hide(n.now, app.header.Prefix, guid)
							delete(shown, guid)
						}
					}
					n.engine.Hide(n.now, app.header.Prefix, far.Header.Prefix.GUID())
					delete(shown, far.Header.Prefix.GUID())
				}
				n.run(time.Duration(n.random.IntN(60)) * time.Millisecond)
			}
			n.run(15 * time.Second)
			checkKnows(t, app, shown)
			want := map[rtps.GUID]bool{app.header.Prefix.GUID(): true}
			for guid := range app.own {
				want[guid] = true
			}
			if diff := cmp.Diff(want, n.learned()); diff != "" {
				t.Errorf("what the Engine learned:\n%s", diff)
			}
		})
	}
}

func TestAnnouncementIsRedirectedAndOtherwiseKept(t *testing.T) {
	for realLeases, lease := range map[bool]time.Duration{false: time.Minute, true: 6 * time.Second} {
		n, app := joined(t, func(c *Config) { c.RealLeases = realLeases })
		far := farParticipant(t, 1)
		n.show(app, far, recordOf(t, far.Header.Prefix, 1, rtps.RoleWriter))
		n.run(5 * time.Minute)

		want, _ := rtps.ParseParticipant(far.Data)
		want.MetatrafficUnicast, want.Lease, want.Builtin = []rtps.Locator{rtps.UDPLocator(engineAddress)}, lease, 0xf415
		got := app.remotes[far.Header.Prefix]
		if diff := cmp.Diff(want, got.data); diff != "" || app.unmatched > 0 {
			t.Errorf("unmatched %d times; the announcement:\n%s", app.unmatched, diff)
		}
		list, _ := rtps.ParseParameters(got.payload)
		if value, _ := list.Get(vendorParameter); string(value) != "kept" {
			t.Errorf("the vendor parameter is %q", value)
		}
	}
}

func TestIdleEngineOnlyRefreshes(t *testing.T) {
	n, app := joined(t)
	for id := range byte(5) {
		n.show(app, farParticipant(t, id))
	}
	n.run(10 * time.Second)
	n.sent = nil
	n.run(time.Minute)
	wakeUps := make(map[time.Time]bool)
	for _, p := range n.sent {
		wakeUps[p.at] = true
	}
	if len(wakeUps) != 3 || len(n.sent) != 3*6 {
		t.Errorf("%d datagrams at %d times in a lease, want one for each of 6 participants at 3 times", len(n.sent), len(wakeUps))
	}
	app.announce(rtps.Disposal(2, app.header.Prefix.GUID()))
	app.frozen = true
	n.run(time.Second)
	if s := n.engine.Stats(); !n.deadline.IsZero() || s.Peers+s.Introductions+n.engine.learner.bytes+len(n.engine.presenter.stations) != 0 {
		t.Errorf("after the goodbye there are %+v, %d bytes and the deadline %v", s, n.engine.learner.bytes, n.deadline)
	}
}

func TestLease(t *testing.T) {
	t.Run("a silent peer answers probes", func(t *testing.T) {
		n, app := joined(t)
		app.announceAt = n.now.Add(time.Hour)
		if n.run(time.Minute); n.count(Expired) > 0 {
			t.Error("it expired")
		}
	})
	t.Run("a dead peer expires on time", func(t *testing.T) {
		n, app := joined(t)
		n.show(app, farParticipant(t, 1))
		n.run(time.Second + time.Millisecond) // just past an announcement
		app.frozen = true
		if n.run(app.lease - 50*time.Millisecond); n.count(Expired) != 0 {
			t.Error("it expired early")
		}
		if n.run(50 * time.Millisecond); n.count(Expired) != 1 {
			t.Error("it outlived its lease")
		}
		if n.run(2 * n.config.Lease); len(n.engine.presenter.stations) > 0 || !n.deadline.IsZero() {
			t.Error("its station stays for ever")
		}
	})
	t.Run("a pause of the Engine expires nobody", func(t *testing.T) {
		n, app := joined(t)
		app.announceAt = n.now.Add(time.Hour)
		n.now = n.now.Add(3 * app.lease)
		if n.run(time.Minute); n.count(Expired) > 0 {
			t.Error("it expired")
		}
	})
	t.Run("a probe needs a live peer", func(t *testing.T) {
		n, app := joined(t)
		app.frozen, app.announceAt = true, n.now.Add(time.Hour)
		n.engine.Probe(app.header.Prefix)
		if n.run(time.Second); n.count(Alive) != 0 {
			t.Error("a frozen peer counts as alive")
		}
		app.frozen = false
		if n.run(time.Second); n.count(Alive) != 1 {
			t.Errorf("%d signs of life, want 1", n.count(Alive))
		}
	})
}

func TestReturningPeerLosesWhatLeft(t *testing.T) {
	n, app := joined(t)
	stays, leaves := farParticipant(t, 1), farParticipant(t, 2)
	kept := recordOf(t, stays.Header.Prefix, 1, rtps.RoleWriter)
	n.show(app, stays, kept, recordOf(t, stays.Header.Prefix, 2, rtps.RoleWriter))
	n.show(app, leaves)
	n.run(time.Second)
	app.frozen = true
	n.run(20 * time.Second)
	app.frozen = false
	n.run(time.Millisecond)
	want := n.show(app, stays, kept)
	n.run(time.Second)
	checkKnows(t, app, want)
}

func TestRestart(t *testing.T) {
	for _, c := range []struct {
		name  string
		saved bool
		// unmatched counts the endpoint that left, and any that flicker.
		unmatched int
		clock     time.Duration // how far it jumps
	}{
		{name: "with state", saved: true, unmatched: 1},
		{name: "with state, clock set back", saved: true, clock: -24 * time.Hour, unmatched: 1},
		{name: "without state", unmatched: 1},
		{name: "without state, clock set back a little", clock: -10 * time.Minute, unmatched: 1},
		{name: "without state, clock set back a lot", clock: -24 * time.Hour, unmatched: 1},
	} {
		t.Run(c.name, func(t *testing.T) {
			n, app := joined(t)
			far := farParticipant(t, 1)
			kept, gone := recordOf(t, far.Header.Prefix, 1, rtps.RoleWriter), recordOf(t, far.Header.Prefix, 2, rtps.RoleWriter)
			ownKept, ownGone := recordOf(t, app.header.Prefix, 1, rtps.RoleReader), recordOf(t, app.header.Prefix, 2, rtps.RoleReader)
			app.put(ownKept)
			app.put(ownGone)
			n.show(app, far, kept, gone)
			n.run(time.Second)

			after := rtps.Position{}
			if c.saved {
				after = n.engine.Position()
			}
			n.now = n.now.Add(c.clock)
			n.restart(after)
			app.announceAt = n.now
			app.put(Record{GUID: ownGone.GUID})
			if err := n.engine.Recall(n.now, loopback, app.announcement(), []rtps.EntityID{ownKept.GUID.Entity, ownGone.GUID.Entity}); err != nil {
				t.Fatal(err)
			}
			want := n.show(app, far, kept, recordOf(t, far.Header.Prefix, 3, rtps.RoleWriter))
			if c.saved {
				n.show(app, far, gone)
				n.engine.Hide(n.now, app.header.Prefix, gone.GUID)
				n.run(100 * time.Millisecond)
			} else {
				n.run(sweepWait + 5*time.Second)
			}
			checkKnows(t, app, want)
			if known := n.learned(); app.unmatched != c.unmatched || !known[ownKept.GUID] || known[ownGone.GUID] {
				t.Errorf("%d endpoints were unmatched, want %d; the Engine knows %v", app.unmatched, c.unmatched, known)
			}
			n.engine.Hide(n.now, app.header.Prefix, far.Header.Prefix.GUID())
			if n.run(time.Second); !c.saved && c.clock < 0 {
				n.run(n.config.Lease + app.period) // Its disposal is outnumbered.
			}
			checkKnows(t, app, nil)
		})
	}
}

func TestRecalledPeerThatIsGoneExpires(t *testing.T) {
	n := newNetwork(t, 1, 0)
	app := n.newApp()
	app.frozen, app.lease = true, time.Hour
	if err := n.engine.Recall(n.now, loopback, app.announcement(), nil); err != nil {
		t.Fatal(err)
	}
	if n.run(recallLease + time.Millisecond); len(n.events) != 1 || n.count(Expired) != 1 {
		t.Errorf("events: %+v", n.events)
	}
}

// relayed returns the submessages of a built-in writer that went to the real participants.
func (n *network) relayed(writer rtps.EntityID) (kinds []rtps.Kind) {
	var p rtps.Parser
	for _, sent := range n.sent {
		for p.Reset(sent.data); sent.to == farAddress && p.Next(); {
			if s := p.Submessage(); s.Writer == writer {
				kinds = append(kinds, s.Kind)
			}
		}
	}
	n.sent = nil
	return kinds
}

func TestLivelinessGoesOnlyToReadersOfTimedWriters(t *testing.T) {
	n, app := joined(t)
	reads, other := farParticipant(t, 1), farParticipant(t, 2)
	n.show(app, reads, recordOf(t, reads.Header.Prefix, 1, rtps.RoleReader), recordOf(t, reads.Header.Prefix, 2, rtps.RoleReader))
	n.show(app, other, recordOf(t, other.Header.Prefix, 1, rtps.RoleReader, func(d *rtps.EndpointData) { d.Topic = "other" }))
	assert := func() []rtps.Kind {
		n.run(time.Second)
		m := rtps.ParticipantMessage{Prefix: app.header.Prefix, Kind: rtps.AutomaticLivelinessUpdate}
		app.remotes[n.config.Prefix].writers[2].Write(m.Key(), m.Append(nil))
		n.run(time.Second)
		return n.relayed(rtps.EntityParticipantMessageWriter)
	}
	app.put(recordOf(t, app.header.Prefix, 1, rtps.RoleWriter))
	if got := assert(); len(got) > 0 {
		t.Errorf("with no finite lease, %v was relayed", got)
	}
	timed := recordOf(t, app.header.Prefix, 2, rtps.RoleWriter, func(d *rtps.EndpointData) { d.QoS.LivelinessLease = time.Second })
	app.put(timed)
	once := []rtps.Kind{rtps.KindHeartbeat, rtps.KindData}
	if got := assert(); !slices.Equal(got, slices.Repeat(once, livelinessCopies)) {
		t.Errorf("relayed %v", got)
	}
	app.put(Record{GUID: timed.GUID})
	if got := assert(); len(got) > 0 {
		t.Errorf("after the writer left, %v was relayed", got)
	}
}

func TestTypeLookupCostsNothingUntilUsed(t *testing.T) {
	const writer, reader = rtps.EntityTypeLookupRequestWriter, rtps.EntityTypeLookupRequestReader
	n, app := joined(t)
	far := farParticipant(t, 1)
	n.show(app, far)
	app.say(far.Header.Prefix, func(b *rtps.Builder) {
		b.Heartbeat(reader, writer, rtps.Heartbeat{First: 1, Count: 1})
		b.AckNack(reader, writer, rtps.AckNack{Missing: rtps.Set[rtps.SequenceNumber]{Base: 1}})
	})
	n.run(time.Second)
	if got := n.relayed(writer); len(got) > 0 {
		t.Errorf("greetings were relayed: %v", got)
	}
	app.say(rtps.GUIDPrefix{}, func(b *rtps.Builder) {
		b.Sample(reader, writer, rtps.Data{Sequence: 1, Payload: []byte{0, 1, 0, 0}}, 0)
		b.Heartbeat(reader, writer, rtps.Heartbeat{First: 1, Last: 1, Count: 2})
	})
	n.run(time.Second)
	if got := n.relayed(writer); !slices.Equal(got, []rtps.Kind{rtps.KindData, rtps.KindHeartbeat}) {
		t.Errorf("relayed %v", got)
	}
}

func TestFastDDSNeedNotAskAfterTypeLookup(t *testing.T) {
	n := newNetwork(t, 1, 0)
	app := n.newApp()
	app.header.Vendor = rtps.VendorFastDDS
	n.run(time.Second)
	far := farParticipant(t, 1)
	n.show(app, far)
	n.run(time.Second)
	for _, writer := range []rtps.EntityID{rtps.EntityTypeLookupRequestWriter, rtps.EntityTypeLookupReplyWriter} {
		if count := app.remotes[far.Header.Prefix].counts[writer]; count != idleHeartbeat.Count {
			t.Errorf("writer %v has the heartbeat count %d", writer, count)
		}
	}
	n.sent = nil
	app.say(far.Header.Prefix, func(b *rtps.Builder) {
		b.Heartbeat(rtps.EntityTypeLookupRequestReader, rtps.EntityTypeLookupRequestWriter, rtps.Heartbeat{First: 1, Count: 1})
	})
	n.run(time.Millisecond)
	if len(n.sent) > 0 {
		t.Errorf("an empty heartbeat drew %d datagrams", len(n.sent))
	}
}
