//go:build linux

package e2e

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/test/harness"
)

// What a host can receive of a writer's samples, which are larger than any other datagram, and of agents' probes.
const (
	largeSamples    = "iifname eth0 udp length 1100-1300 "
	multicastSample = largeSamples + "ip daddr 224.0.0.0/4"
	unicastSample   = largeSamples + "ip daddr != 224.0.0.0/4"
	anyMulticast    = "iifname eth0 ip daddr 224.0.0.0/4"
	probes          = "ip daddr 239.255.73.2"
)

// fan is a writer's host and three readers' hosts, each with an agent.
type fan struct {
	*harness.Network
	t       *testing.T
	vendor  harness.Vendor
	hosts   []*harness.Host
	agents  []*harness.Agent
	node    *harness.Node
	writer  *harness.Endpoint
	readers []*harness.Endpoint
}

func newFan(t *testing.T, v harness.Vendor) *fan {
	f := &fan{Network: harness.New(t), t: t, vendor: v}
	f.node = f.Host("node").Node()
	for i := range 4 {
		f.hosts = append(f.hosts, f.Host(fmt.Sprint("h", i)))
	}
	return f
}

// connect starts the agents, each with the flags under its host's number.
func (f *fan) connect(flags map[int][]string) *fan {
	for i, h := range f.hosts {
		f.agents = append(f.agents, h.Agent(harness.Cluster{f.node}, flags[i]...))
	}
	return f
}

var fanStream = harness.QoS{Topic: "fan", Size: 1100, Period: 20 * time.Millisecond}

// stream starts a managed application on each host, changed by what is under its number, and waits for data.
func (f *fan) stream(configs map[int]harness.AppConfig) *fan {
	for i, h := range f.hosts {
		c := configs[i]
		c.Vendor = f.vendor
		if app := h.ManagedApp(c); i == 0 {
			f.writer = app.Writer(fanStream)
		} else {
			f.readers = append(f.readers, app.Reader(fanStream))
		}
	}
	f.flowing()
	return f
}

func (f *fan) flowing() {
	f.writer.WaitPeers(f.readers...)
	for _, r := range f.readers {
		r.WaitData(f.writer)
	}
}

func (f *fan) checkUnbroken() {
	f.flowing()
	f.writer.CheckUnbroken()
	for _, r := range f.readers {
		r.CheckUnbroken()
	}
}

// waitOnly waits until the reader on a host gets ten samples while nothing that fits the other way arrives there.
func (f *fan) waitOnly(host int, other string) {
	f.t.Helper()
	rule, all, r := f.hosts[host].Count(other), f.hosts[host].Count(largeSamples), f.readers[host-1]
	defer rule.Remove()
	defer all.Remove()
	f.Eventually(func() error {
		before, _ := rule.Counted()
		for start := r.Received(f.writer); r.Received(f.writer) < start+10; {
			r.WaitData(f.writer)
		}
		if after, _ := rule.Counted(); after > before {
			return fmt.Errorf("host %d still gets %s", host, other)
		}
		if samples, _ := all.Counted(); samples == 0 {
			return fmt.Errorf("host %d has counted no sample", host)
		}
		return nil
	})
}

func (f *fan) waitMulticast(hosts ...int) {
	f.t.Helper()
	for _, host := range hosts {
		f.waitOnly(host, unicastSample)
	}
}

// waitVerdict waits until the writer's agent lists exactly these hosts under a key of its status.
func (f *fan) waitVerdict(key string, hosts ...int) {
	f.t.Helper()
	var addresses []string
	for _, host := range hosts {
		addresses = append(addresses, f.hosts[host].IP)
	}
	want := fmt.Sprintf(`"%s":["%s"]`, key, strings.Join(addresses, `","`))
	f.Eventually(func() error {
		status, err := f.agents[0].Get("/v1/status")
		if err == nil && !strings.Contains(status, want) {
			err = fmt.Errorf("no %s in %s", want, status)
		}
		return err
	})
}

func checkNone(t *testing.T, rule *harness.Rule, what string) {
	t.Helper()
	if packets, _ := rule.Counted(); packets > 0 {
		t.Errorf("%d %s, want none", packets, what)
	}
}

func TestCycloneMulticastsDataWhileThatArrives(t *testing.T) {
	t.Parallel()
	check := func(t *testing.T, v harness.Vendor) {
		t.Parallel()
		v.Binary(t)
		f := newFan(t, v).connect(nil)
		// The vendor is in the seventh and eighth bytes of an RTPS message, and data has the port above these.
		announcements := f.node.Host.Capture("eth0", "udp and multicast and udp[14:2] = 0x0110 and not dst port 7403")
		f.stream(nil).waitMulticast(1, 2, 3)
		checkContains(t, f.hosts[0].MustRun(harness.Binary(t, "ttir-agent"), "status"), "it reaches ["+f.hosts[1].IP)

		deaf := f.hosts[3].Drop(anyMulticast)
		f.agents[0].WaitLog("no longer answers multicast")
		f.checkUnbroken()
		f.waitMulticast(1, 2)

		deaf.Remove()
		f.waitMulticast(3)
		f.checkUnbroken()
		if heard := f.node.Host.MustRun("sh", "-c", `tcpdump -n -r "$0" 2>/dev/null`, announcements.Stop()); heard != "" {
			t.Errorf("applications multicast more than data:\n%s", heard)
		}
	}
	for _, v := range []harness.Vendor{harness.Cyclone, harness.Cyclone13, harness.CycloneNamed} {
		t.Run(string(v), func(t *testing.T) { check(t, v) })
	}
}

func TestCycloneDataFlowsWhereMulticastDoesNot(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		dropped string
		at      []int
	}{
		"no multicast":           {anyMulticast, []int{0, 1, 2, 3}},
		"only toward the writer": {anyMulticast, []int{1, 2, 3}},
		"only for discovery":     {anyMulticast + " udp dport != 7400", []int{1, 2, 3}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFan(t, harness.Cyclone)
			sent := f.hosts[0].Count("udp length 1100-1300 ip daddr 224.0.0.0/4") // A host hears its own.
			for _, i := range c.at {
				f.hosts[i].Drop("ip saddr != " + f.hosts[i].IP + " " + c.dropped)
			}
			f.connect(nil).stream(nil).waitVerdict("multicast_misses", 1, 2, 3)
			f.checkUnbroken()
			checkNone(t, sent, "samples were multicast")
		})
	}
}

func TestCycloneMulticastsToHostsThatCannotMulticastBack(t *testing.T) {
	t.Parallel()
	f := newFan(t, harness.Cyclone)
	f.hosts[0].Drop("ip saddr != " + f.hosts[0].IP + " " + anyMulticast)
	f.connect(nil).stream(nil).waitMulticast(1, 2, 3)
}

func TestCycloneDataCrossesARouter(t *testing.T) {
	t.Parallel()
	f := newFan(t, harness.Cyclone)
	// The last host leaves the segment for a link of its own, behind the node's host.
	router, far := f.node.Host, f.hosts[3]
	router.MustRun("sh", "-ec", `ip link add far type veth peer name eth1 netns "$0"
		ip address add 10.214.0.1/24 dev far; ip link set far up; echo 1 >/proc/sys/net/ipv4/ip_forward`, fmt.Sprint(far.Start("anchor", nil, "sleep", "600").PID()))
	far.MustRun("sh", "-ec", `ip link del eth0; ip link set eth1 name eth0
		ip address add 10.214.0.2/24 dev eth0; ip link set eth0 up; ip route add default via 10.214.0.1`)
	far.IP = "10.214.0.2"
	for _, h := range f.hosts[:3] {
		h.MustRun("ip", "route", "add", "10.214.0.0/24", "via", router.IP)
	}
	f.connect(nil).stream(nil).waitVerdict("multicast_misses", 3)
	f.waitMulticast(1, 2)
	f.checkUnbroken()
}

func TestCycloneMulticastOutlivesAgents(t *testing.T) {
	t.Parallel()
	f := newFan(t, harness.Cyclone).connect(nil).stream(nil)
	f.waitMulticast(1, 2, 3)
	for _, a := range f.agents {
		a.Kill()
	}
	f.waitMulticast(1, 2, 3)
	// The writer's agent comes back to a network that has changed, and must take back what it showed before.
	f.hosts[3].Drop(anyMulticast)
	for _, a := range f.agents {
		a.Restart()
	}
	f.waitVerdict("multicast_reaches", 1, 2)
	f.checkUnbroken()
	f.waitMulticast(1, 2)
}

// Its agent lists a killed application until the lease ends, though it has left the group.
func TestCycloneMulticastsBesideKilledApplications(t *testing.T) {
	t.Parallel()
	f := newFan(t, harness.Cyclone).connect(nil)
	for i, h := range f.hosts[:2] {
		victim := h.ManagedApp(harness.AppConfig{Vendor: harness.Cyclone, Env: cycloneURI(`<Discovery><LeaseDuration>10 min`)})
		victim.Writer(harness.QoS{Topic: "unread"})
		f.node.WaitCounts(i+1, i+1)
		victim.Kill()
	}
	f.stream(nil).waitMulticast(1, 2, 3)
}

func TestCycloneReaderThatWantsNoMulticastGetsItsOwnCopy(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		flags []string
		app   harness.AppConfig
		asked bool
	}{
		"agent's flag": {flags: []string{"--multicast-data=false"}, asked: true},
		"own setting":  {app: harness.AppConfig{Env: cycloneURI(`<General><AllowMulticast>spdp`)}},
		"own group":    {app: harness.AppConfig{Env: cycloneURI(`<Discovery><DefaultMulticastAddress>239.1.2.3`)}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFan(t, harness.Cyclone).connect(map[int][]string{3: c.flags}).stream(map[int]harness.AppConfig{3: c.app})
			f.waitMulticast(1, 2)
			if c.asked {
				f.waitVerdict("multicast_misses", 3)
			}
			f.waitVerdict("multicast_reaches", 1, 2)
			f.hosts[3].Drop(anyMulticast)
			f.checkUnbroken()
		})
	}
}

// appended has settings after those of a host's agent, which cannot know of them.
func (f *fan) appended(host int, xml string) (c harness.AppConfig) {
	for _, variable := range f.agents[host].Env() {
		if strings.HasPrefix(variable, "CYCLONEDDS_URI=") {
			c.LateEnv = append(c.LateEnv, variable+","+xml)
		}
	}
	return c
}

const otherDataPort = `<Discovery><Ports><MulticastDataOffset>5</MulticastDataOffset></Ports></Discovery>`

// Its marks say that it hears the group, and it does not.
func TestCycloneReaderThatLeavesTheGroupLateGetsItsOwnCopy(t *testing.T) {
	t.Parallel()
	for name, xml := range map[string]string{"no multicast": noMulticast, "other port": otherDataPort} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFan(t, harness.Cyclone).connect(nil)
			// This one has the data's port too, without being in the group.
			f.hosts[3].ManagedApp(harness.AppConfig{Vendor: harness.Cyclone, Env: cycloneURI(`<General><AllowMulticast>spdp`)}).GUID()
			f.stream(map[int]harness.AppConfig{3: f.appended(3, xml)}).waitVerdict("multicast_misses", 3)
			f.waitMulticast(1, 2)
			f.checkUnbroken()
		})
	}
}

// What its host answered before it came says nothing of it. The named release may lack source-specific multicast.
func TestCycloneNewcomerThatCannotHearTheGroupHasDataAtOnce(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		vendor harness.Vendor
		xml    string
	}{"no multicast": {harness.Cyclone, noMulticast}, "other port": {harness.Cyclone, otherDataPort}, "named": {vendor: harness.CycloneNamed}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c.vendor.Binary(t)
			f := newFan(t, harness.Cyclone).connect(nil).stream(nil)
			f.waitMulticast(3)
			config := f.appended(3, c.xml)
			config.Vendor = c.vendor
			const limit = 1500 * time.Millisecond // Losing a host takes 2 s.
			r := f.hosts[3].ManagedApp(config).Reader(fanStream)
			matched := r.WaitPeers(f.writer)
			r.WaitData(f.writer)
			checkWithin(t, "a new reader's first data", matched, time.Now(), limit)
			f.readers = append(f.readers, r)
			f.checkUnbroken()

			w := f.hosts[0].ManagedApp(config).Writer(fanStream)
			matched = w.WaitPeers(f.readers...)
			f.readers[0].WaitData(w)
			checkWithin(t, "a new writer's first data", matched, time.Now(), limit)
		})
	}
}

// It cannot be told to forget the writer, and stays in the group.
func TestDrainStopsMulticastToAReaderWithNoAgent(t *testing.T) {
	t.Parallel()
	f := newFan(t, harness.Cyclone).connect(nil).stream(nil)
	f.waitMulticast(1, 2, 3)
	drained := f.readers[2]
	checkStarved := func() {
		t.Helper()
		f.writer.WaitPeers(f.readers[:2]...)
		f.waitOnly(1, multicastSample)
		before := drained.Received(f.writer)
		f.waitOnly(2, multicastSample)
		if more := drained.Received(f.writer) - before; more > 0 {
			t.Errorf("the drained reader took %d more samples", more)
		}
	}
	// This topic has no drained reader.
	other := harness.QoS{Topic: "other", Size: 700, Period: fanStream.Period}
	w := f.writer.App.Writer(other)
	for _, r := range f.readers[:2] {
		r.App.Reader(other).WaitData(w)
	}

	f.agents[3].Kill()
	output := f.node.Host.MustRun(harness.Binary(t, "ttir"), "drain", "--participant", drained.App.GUID())
	checkStarved()
	spared := f.hosts[1].Count("iifname eth0 udp length 700-900 ip daddr 224.0.0.0/4")
	f.Eventually(func() error {
		if packets, _ := spared.Counted(); packets == 0 {
			return errors.New("the other topic is not multicast")
		}
		return nil
	})

	// The next agent is never told of the reader.
	f.agents[0].Stop()
	f.agents[0].Restart()
	f.writer.App.Writer(harness.QoS{Topic: "later"}).WaitPeers(f.readers[0].App.Reader(harness.QoS{Topic: "later"}))
	for range 5 {
		checkStarved()
	}

	f.node.Host.MustRun(harness.Binary(t, "ttir"), "undrain", drainID(output))
	f.flowing()
	f.waitMulticast(1, 2)
}

func TestCycloneWriterThatWantsNoMulticastSendsNone(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		flags []string
		xml   string
	}{
		"agent's flag": {flags: []string{"--multicast-data=false"}},
		"own setting":  {xml: `<General><AllowMulticast>spdp`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFan(t, harness.Cyclone).connect(map[int][]string{0: c.flags})
			sent := f.hosts[1].Count("ip saddr " + f.hosts[0].IP + " ip daddr 239.255.73.0/24")
			f.stream(map[int]harness.AppConfig{0: {Env: cycloneURI(c.xml)}}).waitOnly(1, multicastSample)
			checkNone(t, sent, "samples or probes were multicast")
		})
	}
}

// Only managed Cyclone DDS applications are in the group, and all others must be served beside it.
func TestCycloneMulticastBesideOtherApplications(t *testing.T) {
	t.Parallel()
	f := newFan(t, harness.Cyclone).connect(map[int][]string{3: {"--discovery-server", ":11811"}}).stream(nil)
	other := f.Host("other")
	other.Drop(anyMulticast + " udp dport != 7400")
	apps := []*harness.App{
		f.agents[0].App(harness.Cyclone), f.agents[1].App(harness.FastDDS), other.App(harness.AppConfig{Vendor: harness.Cyclone}),
		other.App(harness.AppConfig{Vendor: harness.FastDDS, Env: harness.ClientOf(f.hosts[3])}),
	}
	managed := f.readers
	for _, app := range apps {
		f.readers = append(f.readers, app.Reader(fanStream))
	}
	f.flowing()
	f.waitMulticast(2, 3)
	f.checkUnbroken()

	for _, h := range f.hosts {
		h.Drop("ip saddr != " + f.hosts[0].IP + " " + anyMulticast + " udp dport != 7400")
	}
	for _, app := range apps[1:] {
		w := app.Writer(fanStream)
		for _, r := range managed {
			r.WaitData(w)
		}
	}
}

func TestQuietWriterDrawsNoProbes(t *testing.T) {
	t.Parallel()
	f := newFan(t, harness.Cyclone).connect(nil).stream(nil)
	f.waitMulticast(1, 2, 3)
	quiet := f.writer.App.Writer(harness.QoS{Topic: "quiet"})
	for _, r := range f.readers {
		r.App.Reader(harness.QoS{Topic: "quiet"}).WaitPeers(quiet)
	}
	f.writer.Delete()
	const checkPeriod = 5 * time.Second
	time.Sleep(checkPeriod / 5) // for the new readers to acknowledge
	sent := f.hosts[1].Count(probes)
	time.Sleep(checkPeriod + time.Second)
	checkNone(t, sent, "probes were sent")
	f.waitVerdict("multicast_reaches", 1, 2, 3)
}

// Such a reader would take its first sample twice, if it heard the group besides its own copy.
func TestCycloneReliableWriterSparesBestEffortReadersTheGroup(t *testing.T) {
	t.Parallel()
	f := newFan(t, harness.Cyclone).connect(nil).stream(nil)
	f.waitMulticast(1)
	q := fanStream
	q.BestEffort = true
	local := f.agents[0].App(harness.Cyclone).Reader(q)
	local.WaitData(f.writer)
	f.waitOnly(1, multicastSample)
	local.Delete()
	f.waitMulticast(1)
	f.readers[0].CheckUnbroken()

	f.writer.Delete()
	f.writer = f.writer.App.Writer(q)
	for i, r := range f.readers {
		r.Delete()
		f.readers[i] = r.App.Reader(q)
	}
	f.flowing()
	f.waitMulticast(1)
}
