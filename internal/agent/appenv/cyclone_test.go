package appenv

import (
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/internal/agent/cycloneconf"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

type variables = map[string]string

// cycloneSees returns the settings that an application in domain 0 ends up with, if late is set after the agent's.
func cycloneSees(t *testing.T, shell, late variables) cycloneconf.Settings {
	t.Helper()
	o := options(t, shell)
	o.Interfaces = []Interface{
		{Name: "eth0", Live: true, Multicast: true, Subnets: []netip.Prefix{netip.MustParsePrefix("10.0.0.1/24")}},
		{Name: "wg0", Live: true, Subnets: []netip.Prefix{netip.MustParsePrefix("10.9.0.1/32")}},
	}
	o.Resolve = func(name string) netip.Addr {
		return map[string]netip.Addr{"self": netip.MustParseAddr("10.0.0.1")}[name]
	}
	env, _ := build(t, o)
	maps.Copy(env, variables{"CYCLONEDDS_DOMAIN_ID": "0"})
	for name, value := range shell {
		if name != cycloneVariable {
			env[name] = value
		}
	}
	maps.Copy(env, late)
	list, err := cycloneconf.Read(env[cycloneVariable]+`,<Domain id="0"/>`, func(name string) string { return env[name] })
	if err != nil {
		t.Fatal(err)
	}
	domains := list.Domains()
	return domains[slices.IndexFunc(domains, func(s cycloneconf.Settings) bool { return s.ID.Text == "0" })]
}

// cycloneAnnouncement is what a release with the given minor protocol version makes of the settings.
func cycloneAnnouncement(s cycloneconf.Settings, minor uint8, node bool) *rtps.ParticipantData {
	d := &rtps.ParticipantData{Vendor: rtps.VendorCyclone, Version: rtps.ProtocolVersion{Major: 2, Minor: minor}}
	d.Lease, _ = s.LeaseDuration.Duration()
	if node {
		d.UserData = []byte("enclave=/;")
	}
	return d
}

const (
	minor010, minor11 = 1, 5

	multicastOff = `<General><AllowMulticast>false</></>`
	homebound    = reach.Confined | reach.CallsOwnHost
)

func peerAt(address string) string {
	return `<Discovery><Peers><Peer address="` + address + `"/></></>`
}

func onInterface(attributes string) string {
	return `<General><Interfaces><NetworkInterface ` + attributes + `/></></>`
}

func TestCycloneMarksOfTheUsersSettings(t *testing.T) {
	for _, c := range []struct {
		xml         string
		in010, in11 reach.Reach
	}{
		{xml: ""},
		{xml: `<General><AllowMulticast>asm,spdp`},
		{xml: `<General><MulticastTimeToLive>0`, in010: reach.Confined, in11: reach.Confined},
		{xml: multicastOff, in11: homebound},
		{xml: `<General><AllowMulticast>true,-spdp</></><Discovery><ParticipantIndex>3`, in010: reach.Confined, in11: homebound},
		{xml: multicastOff + peerAt("localhost"), in010: homebound, in11: homebound},
		{xml: multicastOff + peerAt("self,robot"), in010: homebound | reach.CallsOthers, in11: homebound | reach.CallsOthers},
		{xml: multicastOff + peerAt("127.0.0.1:7399"), in11: reach.CallsOwnHost},
		{xml: peerAt("udp/10.0.0.2:7412"), in010: reach.CallsOthers, in11: reach.CallsOthers},
		{xml: onInterface(`name="eth0" multicast="false"`), in010: reach.Confined, in11: homebound},
		{xml: onInterface(`name="wg0"`), in11: reach.CallsOwnHost},
		{xml: onInterface(`address="127.0.0.1"`) + onInterface(`address="10.0.0.0"`), in010: reach.Confined},
		{xml: `<Domain id="1">` + multicastOff + peerAt("localhost")},
		{xml: `<Domain id="0">` + multicastOff + peerAt("localhost"), in010: homebound, in11: homebound},
	} {
		s := cycloneSees(t, variables{cycloneVariable: c.xml}, nil)
		for minor, want := range map[uint8]reach.Reach{minor010: c.in010, minor11: c.in11} {
			if got := MarksOf(cycloneAnnouncement(s, minor, false)); got != (Marks{Present: true, Reach: want, InDataGroup: got.InDataGroup}) {
				t.Errorf("%s, protocol 2.%d: %+v, want the reach %v", c.xml, minor, got, want)
			}
		}
	}
}

func TestCycloneMarksOfROS2(t *testing.T) {
	for name, c := range map[string]struct {
		shell, late variables
		want        Marks
	}{
		"subnet":            {shell: variables{rangeVariable: "SUBNET", localhostVariable: "0"}, want: Marks{Unsettled: true}},
		"localhost":         {shell: variables{rangeVariable: "LOCALHOST"}, want: Marks{Reach: homebound, Assumed: homebound, Unsettled: true}},
		"localhost only":    {shell: variables{localhostVariable: "1"}, want: Marks{Reach: homebound, Assumed: homebound, Unsettled: true}},
		"late static peers": {late: variables{staticPeersVariable: "robot"}, want: Marks{Reach: reach.CallsOthers, Unsettled: true}},
		"static localhost":  {shell: variables{staticPeersVariable: "robot;localhost"}, want: Marks{Reach: reach.CallsOthers}},
		"own call":          {shell: variables{cycloneVariable: peerAt("127.0.0.1")}, want: Marks{Reach: reach.CallsOwnHost}},
		"own call, range":   {shell: variables{cycloneVariable: peerAt("127.0.0.1"), rangeVariable: "LOCALHOST"}, want: Marks{Reach: homebound}},
	} {
		s := cycloneSees(t, c.shell, c.late)
		c.want.Present, c.want.InDataGroup = true, !c.want.Reach.Has(reach.Confined)
		if got := MarksOf(cycloneAnnouncement(s, minor010, true)); got != c.want {
			t.Errorf("%s: %+v, want %+v", name, got, c.want)
		}
		if got := MarksOf(cycloneAnnouncement(s, minor010, false)); got.Unsettled || got.Reach.Has(reach.Confined|reach.CallsOthers) {
			t.Errorf("%s: what is no node has %+v", name, got)
		}
		if n, _ := s.MaxAutoParticipantIndex.Int(); n <= ConfinementIndex || s.ParticipantIndex.IsSet() {
			t.Errorf("%s: the index is %q, up to %d", name, s.ParticipantIndex.Text, n)
		}
	}
}

func TestCycloneNodeIsKnownByItsIndex(t *testing.T) {
	for xml, want := range map[string]bool{"": true, `<Discovery><ParticipantIndex>auto`: false} {
		d := cycloneAnnouncement(cycloneSees(t, variables{cycloneVariable: xml}, nil), minor010, false)
		d.MetatrafficUnicast = []rtps.Locator{rtps.UDPLocator(netip.MustParseAddrPort("10.0.0.1:7412"))}
		d.DefaultUnicast = []rtps.Locator{rtps.UDPLocator(netip.MustParseAddrPort("10.0.0.1:7413"))}
		if got := MarksOf(d).Unsettled; got != want {
			t.Errorf("%q: unsettled is %v", xml, got)
		}
	}
}

func TestCycloneLeaseAndInterval(t *testing.T) {
	for _, c := range []struct {
		xml             string
		lease, interval time.Duration
	}{
		{"", 10 * time.Second, 2 * time.Second},
		{`<Internal><LeaseDuration>1 s`, time.Second, 800 * time.Millisecond},
		{`<Discovery><LeaseDuration>1hr</><SPDPInterval>5s`, time.Hour - time.Millisecond, 5 * time.Second},
		{peerAt("robot"), 10 * time.Second, 8 * time.Second},
	} {
		s := cycloneSees(t, variables{cycloneVariable: c.xml}, nil)
		lease, _ := s.LeaseDuration.Duration()
		if interval, _ := s.SPDPInterval.Duration(); lease.Truncate(time.Millisecond) != c.lease || interval != c.interval {
			t.Errorf("%s: the lease is %v and the interval %v", c.xml, lease, interval)
		}
	}
	if got := MarksOf(&rtps.ParticipantData{Vendor: rtps.VendorCyclone, Lease: 10 * time.Second}); got.Present {
		t.Errorf("a stock participant has %+v", got)
	}
}

// Release 11 calls its own host when no interface allows discovery's multicast, and then bypasses the agent.
func TestCyclone11HasNoCauseToCallItsHost(t *testing.T) {
	s := cycloneSees(t, nil, nil)
	if !allowsSPDP(s.AllowMulticast) || !s.SPDPMulticastAddress.Is("0.0.0.0") || len(s.Interfaces) != 1 || !s.Interfaces[0].Multicast.Is("true") {
		t.Errorf("%+v", s)
	}
}

func TestCycloneLeavesTheInterfaceToHumble(t *testing.T) {
	for _, c := range []struct {
		shell, late string
		interfaces  int
	}{{"", "0", 1}, {"0", "1", 0}, {"1", "0", 1}, {"false", "false", 1}} {
		s := cycloneSees(t, variables{localhostVariable: c.shell}, variables{localhostVariable: c.late})
		if len(s.Interfaces) != c.interfaces {
			t.Errorf("%+v: %+v", c, s.Interfaces)
		}
	}
}

func TestFirstReleasesCycloneSettingsAreReplaced(t *testing.T) {
	const (
		user   = `<Discovery><Tag>x</Tag></Discovery>`
		before = `<CycloneDDS><Domain id="any"><Discovery><ParticipantIndex>none</ParticipantIndex><SPDPInterval>2s</SPDPInterval></Discovery></Domain></CycloneDDS>,`
		link   = `<CycloneDDS><Domain id="any"><General><Interfaces><NetworkInterface name="eth0" priority="default"/></Interfaces></General></Domain></CycloneDDS>,`
		after  = `<CycloneDDS><Domain id="any"><General><AllowMulticast>false</AllowMulticast></General><Discovery><Peers><Peer address="127.0.0.2:9"/></Peers></Discovery></Domain></CycloneDDS>`
	)
	for released, own := range map[string]string{before + after: "", before + link + user + "," + after: user, before + after + "," + user: user} {
		got, notes := build(t, options(t, variables{cycloneVariable: released}))
		if want, _ := build(t, options(t, variables{cycloneVariable: own})); got[cycloneVariable] != want[cycloneVariable] || notes != "" {
			t.Errorf("%s became %s, with notes %q", released, got[cycloneVariable], notes)
		}
	}
}

func TestCycloneProblemSparesOtherVendors(t *testing.T) {
	env, notes := build(t, options(t, variables{cycloneVariable: "/no/such/file.xml", "RMW_IMPLEMENTATION": "rmw_fastrtps_cpp"}))
	if _, set := env[cycloneVariable]; set || env[fastVariable2] == "" || !strings.Contains(notes, "cannot be read") {
		t.Errorf("%v, with notes %q", env, notes)
	}
	if _, err := Build(options(t, variables{cycloneVariable: "/no/such/file.xml", "RMW_IMPLEMENTATION": "rmw_cyclonedds_cpp"})); err == nil {
		t.Error("a node of Cyclone DDS is not refused")
	}
}
