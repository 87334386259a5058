package mesh

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

const (
	instant = 20 * time.Millisecond // a few round trips, and less than any timer
	settled = 6 * time.Second
)

func TestOnlyCounterpartsAreSent(t *testing.T) {
	p := newPair(t)
	p.appA.writer("sonar")
	p.appB.writer("radar")
	p.a.app().reader("helm")
	p.run(instant)
	p.a.sees(p.reader)
	p.b.sees(p.writer)
	p.a.uses(ProtocolBloom, "this agent runs without a repository")
	if got, want := p.b.view[p.writer], p.a.published[p.writer]; !got.equal(&want) {
		t.Fatalf("got %+v, want %+v", got, want)
	}
}

func TestChangesArriveAtOnce(t *testing.T) {
	p := newPair(t)
	sonar := p.appA.writer("sonar")
	p.run(settled)
	late := p.appB.reader("sonar")
	p.run(instant)
	p.a.sees(p.reader, late)
	p.b.sees(p.writer, sonar)

	changed := endpointRecord(rtps.EndpointData{GUID: sonar, Role: rtps.RoleWriter, Topic: "sonar", UserData: make([]byte, 40_000)})
	p.a.publish(changed)
	p.run(instant)
	if !bytes.Equal(p.b.view[sonar].Payload, changed.Payload) {
		t.Fatal("the changed record did not arrive")
	}

	p.a.withdraw(sonar)
	p.run(instant)
	p.a.withdraw(p.appA.prefix.GUID())
	p.run(instant)
	p.b.had(Left, sonar, p.writer, p.appA.prefix.GUID())
}

func TestLostChangeOfFilterIsFetched(t *testing.T) {
	p := newPair(t)
	sonar := p.appA.writer("sonar")
	p.run(settled)
	p.appB.reader("sonar")
	p.blocked = func(*agent, netip.AddrPort) bool { return true }
	var sizes []int
	for _, sent := range p.traffic(instant) {
		sizes = append(sizes, len(sent.data))
	}
	if len(sizes) != 2 || sizes[0] > 100 { // The filter without the rest of the bootstrap message, then the reader.
		t.Fatalf("the change was announced in datagrams of %v bytes", sizes)
	}
	p.blocked = nil
	p.run(repeatDelay)
	p.b.sees(p.writer, sonar)
}

func TestChoiceOfKey(t *testing.T) {
	for key, want := range map[Key]int{KeyTypeCode: 1, KeyType: 2, KeyTopic: 3, KeyNone: 4} {
		p := newPair(t, func(c *Config) { c.Key = key })
		all := []rtps.GUID{
			p.writer,
			p.appA.endpoint(rtps.EndpointData{Role: rtps.RoleWriter, Topic: "radar", Type: "T", TypeInformation: []byte("code")}),
			p.appA.endpoint(rtps.EndpointData{Role: rtps.RoleWriter, Topic: "radar", Type: "U"}),
			p.appA.writer("sonar"),
		}
		p.run(instant)
		p.b.sees(all[:want]...)
	}
}

func TestPairUsesSDPIfEitherLacksSDPBloom(t *testing.T) {
	n := newNetwork(t, 1)
	a, b := n.add(), n.add(func(c *Config) { c.Key = KeyNone })
	x, y := a.app().writer("x"), b.app().writer("y")
	n.run(instant)
	a.sees(y)
	b.sees(x)
	a.uses(ProtocolSDP, "this agent runs without a repository, and the peer does not offer SDPBloom")
}

func TestFilterIsResizedByGrowthAndNeverByDeletion(t *testing.T) {
	p := newPair(t)
	p.run(instant)
	var readers []rtps.GUID
	for i := range 2000 {
		readers = append(readers, p.appB.reader(fmt.Sprint("topic", i)))
		if s := p.b.Stats(); s.FilterRate > 0.001 {
			t.Fatalf("with %d keys the rate is %g", s.FilterKeys, s.FilterRate)
		}
	}
	last := p.appA.writer("topic1999")
	p.run(time.Second)
	p.b.sees(p.writer, last)
	if size := len(p.b.Announcement()); size > 280 {
		t.Fatalf("the bootstrap message has %d bytes, so the large filter is not in the configuration", size)
	}
	resizes := p.b.Stats().FilterResizes
	for _, guid := range readers {
		p.b.withdraw(guid)
	}
	if s := p.b.Stats(); resizes < 3 || resizes > 8 || s.FilterResizes != resizes || s.FilterKeys != 1 {
		t.Fatalf("%d resizes while growing, then %+v", resizes, s)
	}
}

func TestFalsePositivesAreCounted(t *testing.T) {
	p := newPair(t, func(c *Config) { c.FalsePositiveRate = 0.2 })
	for i := range 60 {
		p.appB.reader(fmt.Sprint("wanted", i))
	}
	for i := range 500 {
		p.appA.writer(fmt.Sprint("other", i))
	}
	p.run(time.Second)
	extra := len(p.b.view) - 2
	if got := p.b.Stats().FalsePositives; extra < 25 || extra > 150 || got != uint64(extra) {
		t.Fatalf("%d of 500 sent in vain, %d counted", extra, got)
	}
}

func TestObserversAndSecureParticipants(t *testing.T) {
	n := newNetwork(t, 1)
	a, b, c := n.add(), n.add(), n.add()
	secure := func(on *agent, id byte) rtps.GUID {
		r := participantRecord(rtps.GUIDPrefix{id}, "")
		w := must(rtps.ParseParameters(r.Payload)).Edit(nil)
		w.Uint32(0x1001, 0) // An identity token.
		r.Payload = must(w.Finish())
		return on.publish(r)
	}
	secureA, secureB, writer := secure(a, 1), secure(b, 2), a.app().writer("x")
	n.run(time.Second)
	a.sees(secureB)
	b.sees(secureA)
	c.sees()

	observer := participantRecord(rtps.GUIDPrefix{3}, "")
	observer.Observer = true
	c.publish(observer)
	n.run(instant)
	c.sees(secureA, secureB, writer)
	b.sees(secureA, observer.GUID)
}

func TestQuietWhileAllHaveTheRepository(t *testing.T) {
	p := newPair(t, withRepository)
	p.add(withRepository)
	p.run(settled)
	p.appA.writer("a change that no one needs to hear of")
	counts := map[netip.AddrPort]int{}
	for _, sent := range p.traffic(time.Minute) {
		if counts[sent.from]++; sent.to != group || len(sent.data) > 250 {
			t.Fatalf("%d bytes to %v", len(sent.data), sent.to)
		}
	}
	for _, a := range p.agents {
		want := 1
		if a.Gateway() {
			want = 31
		}
		if counts[a.address] == 0 || counts[a.address] > want {
			t.Errorf("%v sent %d datagrams in a minute, want 1 to %d", a.address, counts[a.address], want)
		}
	}
	p.b.sees()
	p.b.uses(ProtocolRepository, "both agents have the repository")
}

func TestSwitchingNeverReportsADeparture(t *testing.T) {
	p := newPair(t, withRepository)
	p.run(time.Minute)
	for i := range 10 {
		lost := p.agents[i%2]
		lost.SetRepository(p.now, false)
		p.run(instant)
		p.a.sees(p.reader)
		p.b.sees(p.writer)
		lost.uses(ProtocolBloom, "this agent has lost the repository")
		p.agents[1-i%2].uses(ProtocolBloom, "the peer has lost the repository")

		lost.SetRepository(p.now, true)
		p.run(4 * time.Second)
		p.b.sees(p.writer)
		p.run(time.Duration(i) * 500 * time.Millisecond)
	}
	p.run(settled)
	p.b.sees()
	p.a.had(Left)
	p.b.had(Left)
	if sent := p.traffic(10 * time.Second); slices.ContainsFunc(sent, func(p packet) bool { return p.to != group }) {
		t.Fatal("the pair did not go quiet")
	}
}

func TestCompleteFollowsTheRecords(t *testing.T) {
	p := newPair(t, withRepository)
	p.run(time.Minute)
	p.a.SetRepository(p.now, false)
	p.run(instant)
	p.b.had(Complete) // It still has the repository.
	p.b.SetRepository(p.now, false)
	p.run(instant)
	for _, a := range p.agents {
		if len(a.log) != 3 || a.log[2].Kind != Complete {
			t.Fatalf("events %+v", a.log)
		}
	}
}

func TestRestartedAgentIsCompleteOnlyOnceItKnowsItsApplications(t *testing.T) {
	p := newPair(t, withRepository)
	p.run(time.Minute)
	p.b.start()
	p.b.SetRepository(p.now, false)
	p.run(2 * time.Second)
	p.b.had(Complete)
	p.b.republish()
	p.run(4 * time.Second)
	if log := p.b.log; len(log) != 3 || log[1].Record.GUID != p.writer || log[2].Kind != Complete {
		t.Fatalf("events %+v", log)
	}
}

func TestLongerKeyNeverClaimsToBeComplete(t *testing.T) {
	p := newPair(t, withRepository, func(c *Config) { c.Key = KeyType })
	p.run(time.Minute)
	p.b.SetRepository(p.now, false)
	p.run(time.Minute)
	p.b.sees(p.writer)
	p.b.had(Complete)
}

func TestRestartWithdrawsOnlyWhatLeft(t *testing.T) {
	for name, change := range map[string]func(*agent){
		"same identity": func(*agent) {},
		"new port":      func(a *agent) { a.address = netip.AddrPortFrom(a.address.Addr(), 40000) },
		"new prefix":    func(a *agent) { a.config.Participant.Prefix[11]++ },
		"both new": func(a *agent) {
			a.config.Participant.Prefix[11]++
			a.address = netip.AddrPortFrom(a.address.Addr(), 40000)
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPair(t)
			gone := p.appA.writer("radar")
			p.run(settled)
			p.a.down = true
			delete(p.a.published, gone)
			p.run(2 * time.Second)
			change(p.a)
			p.a.start()
			p.run(2 * time.Second) // The agent takes a while to learn its applications again.
			p.a.republish()
			added := p.appA.writer("radar")
			if p.run(time.Second); name != "both new" { // Then the old agent must first be missed.
				p.b.sees(p.writer, gone, added)
			}
			p.run(3 * time.Second)
			p.b.sees(p.writer, added)
			p.a.sees(p.reader)
			p.run(time.Minute)
			p.b.had(Left, gone)
			p.b.had(Released)
		})
	}
}

func TestOneSidedCutHeals(t *testing.T) {
	p := newPair(t)
	p.run(settled)
	p.blocked = func(from *agent, _ netip.AddrPort) bool { return from == p.a }
	p.run(20 * time.Second)
	p.b.sees()
	p.blocked = nil
	p.run(3 * time.Second)
	p.b.sees(p.writer)
	p.a.had(Left)
}

func TestMulticastThatFailsOneWayIsReplacedByUnicast(t *testing.T) {
	p := newPair(t)
	p.run(settled)
	p.blocked = func(from *agent, to netip.AddrPort) bool { return from == p.a && to == group }
	p.run(time.Minute)
	late, writer := p.appA.reader("late"), p.appB.writer("late")
	p.run(instant)
	p.a.sees(p.reader, writer)
	p.b.sees(p.writer, late)
	p.b.had(Left)
}

func TestSeedIsCalledOnlyWhileUndiscovered(t *testing.T) {
	n := newNetwork(t, 1)
	b := n.add(func(c *Config) { c.Multicast = netip.AddrPort{} })
	a := n.add(func(c *Config) { c.Multicast, c.Seeds = netip.AddrPort{}, []netip.AddrPort{b.address} })
	writer := a.app().writer("x")
	b.down = true
	n.run(time.Minute)
	for range 2 {
		b.start()
		b.app().reader("x")
		n.run(5 * time.Second)
		b.sees(writer)
		n.run(settled)
		for _, sent := range n.traffic(12 * time.Second) {
			if sent.from == a.address && len(sent.data) > 32 && sent.at.Sub(a.started)%a.Mesh.config.BootstrapPeriod != 0 {
				t.Fatalf("%d bytes went to the discovered seed", len(sent.data))
			}
		}
		b.down = true
		n.run(time.Minute)
	}
}

func TestOtherDomainsAndStockTrafficAreLeftAlone(t *testing.T) {
	p := newPair(t)
	other := p.add(func(c *Config) { c.Participant.Domain = 1 })
	other.app().reader("radar")
	p.run(settled)
	other.sees()

	var b rtps.Builder
	b.Reset(rtps.Header{Version: rtps.ProtocolVersion{Major: 2}, Prefix: rtps.GUIDPrefix{7}}, rtps.GUIDPrefix{})
	b.Data(rtps.EntityUnknown, rtps.EntitySPDPWriter, rtps.Data{Sequence: 1, Payload: participantRecord(rtps.GUIDPrefix{7}, "").Payload})
	for _, datagram := range append(slices.Collect(b.Datagrams()), []byte("noise")) {
		if p.a.Receive(p.now, other.address, datagram) {
			t.Errorf("the mesh took %q", datagram)
		}
	}
}

func TestGatewayElection(t *testing.T) {
	n := newNetwork(t, 1)
	expect := func(want *agent) {
		t.Helper()
		for _, a := range n.agents {
			if !a.down && a.Gateway() != (a == want) {
				t.Fatalf("%v: gateway %v", a.address, a.Gateway())
			}
		}
	}
	n.add()
	a, b, c, d := n.add(withRepository), n.add(withRepository), n.add(withRepository), n.add(withRepository)
	n.run(time.Second)
	expect(a)
	a.down = true
	n.run(7 * time.Second)
	expect(b)
	a.start()
	n.run(time.Minute)
	expect(b)
	b.Close(b.send)
	b.down = true
	n.run(time.Second)
	expect(a)
	a.SetRepository(n.now, false)
	n.run(time.Second)
	expect(c)

	n.blocked = func(from *agent, _ netip.AddrPort) bool { return from == c }
	if n.run(10 * time.Second); !d.Gateway() {
		t.Fatal("the other side of a partition has no gateway")
	}
	n.blocked = nil
	n.run(3 * time.Second)
	expect(c)
}

func TestThereIsAGatewayOnlyWhileThereIsSomethingToImport(t *testing.T) {
	n := newNetwork(t, 1)
	a, b := n.add(withRepository), n.add(withRepository)
	imports := func(some bool, agents ...*agent) {
		for _, x := range agents {
			x.SetImports(n.now, some)
			x.flush()
		}
	}
	expect := func(when string, want *agent) {
		t.Helper()
		if a.Gateway() != (want == a) || b.Gateway() != (want == b) {
			t.Fatalf("%s, the gateways are %v and %v", when, a.Gateway(), b.Gateway())
		}
	}
	imports(false, a, b)
	n.run(settled)
	expect("with nothing to import", nil)
	if sent := n.traffic(time.Minute); len(sent) != 2 {
		t.Errorf("two idle agents sent %d datagrams in a minute", len(sent))
	}

	imports(true, a, b)
	expect("as soon as both hear a stock participant", a)
	imports(false, a, b)
	n.run(idleTerm - time.Second)
	expect("just after it has left", a)
	n.run(2 * time.Second)
	expect("long after", nil)

	imports(true, b)
	n.run(time.Second)
	expect("when only one hears another", b)
}

// Agents change, restart and switch at random on a bad network. In the end each
// must hold every counterpart, current, and nothing that has left.
func TestRandomHistoriesConverge(t *testing.T) {
	for seed := range uint64(18) {
		n := newNetwork(t, seed)
		n.loss = float64(seed%3) * 0.1
		var apps []*app
		for range 4 {
			apps = append(apps, n.add(withRepository).app())
		}
		for range 80 {
			i := n.random.IntN(len(apps))
			p, a := apps[i], apps[i].agent
			switch op := n.random.IntN(20); {
			case op < 11:
				p.endpoint(rtps.EndpointData{Role: rtps.Role(1 + op%2), Topic: fmt.Sprint(n.random.IntN(12)), UserData: make([]byte, op/10*n.random.IntN(2)*3000)})
			case op < 14:
				a.withdraw(rtps.GUID{Prefix: p.prefix, Entity: p.count<<8 | 2})
			case op < 15:
				a.withdraw(p.prefix.GUID())
				apps[i] = a.app()
			case op < 16:
				a.config.Participant.Prefix[11] += byte(seed % 2)
				a.start()
				a.republish()
			default:
				a.SetRepository(n.now, op%2 == 0)
			}
			n.run(time.Duration(n.random.IntN(12)) * time.Duration(n.random.IntN(12)) * 30 * time.Millisecond)
		}
		for _, a := range n.agents {
			a.SetRepository(n.now, false)
		}
		n.run(20 * time.Second)
		checkConverged(n, seed)
	}
}

func checkConverged(n *network, seed uint64) {
	n.Helper()
	live := map[rtps.GUID]Record{}
	for _, a := range n.agents {
		for guid, r := range a.published {
			live[guid] = r
		}
	}
	for _, a := range n.agents {
		for guid, r := range live {
			_, own := a.published[guid]
			if _, seen := a.view[guid]; !seen && !own && r.Role != 0 && a.local.keys.answers(&must(parse(r)).endpoint) {
				n.Fatalf("seed %d: %v misses %v", seed, a.address, guid)
			}
		}
		for guid, r := range a.view {
			if want, ok := live[guid]; !ok || !r.equal(&want) {
				n.Fatalf("seed %d: %v has a ghost or an old version of %v", seed, a.address, guid)
			}
		}
	}
}

func TestANewcomerAsksForItsPeersOnlyWhenItNeedsThem(t *testing.T) {
	// Two agents are there, and one of them may be the gateway.
	join := func(gateway bool, options ...func(*Config)) (*network, *agent) {
		n := newNetwork(t, 1)
		n.add(withRepository).SetImports(n.now, false)
		n.add(withRepository).SetImports(n.now, gateway)
		n.run(settled)
		newcomer := n.add(append(options, withRepository, func(c *Config) { c.Participant.Prefix[4] = 0 })...)
		newcomer.SetImports(n.now, false)
		return n, newcomer
	}

	n, x := join(false)
	if sent := n.traffic(10 * time.Second); len(sent) != 1 {
		t.Errorf("a newcomer with the repository drew %d datagrams, want only its own", len(sent))
	}
	if n.run(time.Minute); len(x.Peers()) != 2 {
		t.Errorf("after a period it knows %v", x.Peers())
	}

	for name, need := range map[string]func(*network, *agent){
		"it loses the repository": func(n *network, x *agent) { x.SetRepository(n.now, false) },
		"it stands as gateway":    func(n *network, x *agent) { x.SetImports(n.now, true) },
	} {
		n, x := join(true)
		n.run(time.Second)
		need(n, x)
		x.flush()
		if n.run(100 * time.Millisecond); len(x.Peers()) != 2 || x.Gateway() {
			t.Errorf("when %s, it knows %v, and is the gateway: %v", name, x.Peers(), x.Gateway())
		}
	}

	n, x = join(false, func(c *Config) {
		c.Participant.MetatrafficUnicast = append(c.Participant.MetatrafficUnicast, rtps.UDPLocator(elsewhere(1)))
	})
	if n.run(100 * time.Millisecond); len(x.Peers()) != 2 {
		t.Errorf("on two networks it knows %v", x.Peers())
	}

	n.run(settled)
	later := n.add(withRepository)
	later.SetImports(n.now, false)
	if n.run(100 * time.Millisecond); len(later.Peers()) != 1 {
		t.Errorf("a later one knows %v, want only the one with two addresses", later.Peers())
	}
}
