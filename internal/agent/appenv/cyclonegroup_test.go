package appenv

import "testing"

func TestCycloneJoinsTheDataGroupOnlyIfItWouldMulticastData(t *testing.T) {
	for xml, want := range map[string]bool{
		"":                                   true,
		`<General><AllowMulticast>true`:      true,
		`<General><AllowMulticast>spdp,asm`:  true,
		onInterface(`name="eth0"`):           true,
		`<Domain id="1">` + multicastOff:     true,
		`<Domain id="0">` + multicastOff:     false,
		multicastOff:                         false,
		`<General><AllowMulticast>spdp`:      false,
		`<General><AllowMulticast>true,-asm`: false,
		`<General><MulticastTimeToLive>0`:    false,
		`<General><DontRoute>true`:           false,
		onInterface(`name="wg0"`):            false,
		onInterface(`name="lo"`):             false,

		onInterface(`name="eth0" multicast="false"`):                               false,
		onInterface(`name="eth0" allow_multicast="spdp"`):                          false,
		onInterface(`name="eth0"`) + onInterface(`name="wg0" multicast="true"`):    false,
		`<General><EnableMulticastLoopback>false`:                                  false,
		`<General><MulticastRecvNetworkInterfaceAddresses>none`:                    false,
		`<Discovery><DefaultMulticastAddress>239.1.2.3`:                            false,
		`<Discovery><SPDPMulticastAddress>239.1.2.3`:                               false,
		`<Discovery><Ports><MulticastDataOffset>5`:                                 false,
		`<Partitioning><NetworkPartitions><NetworkPartition Address="239.1.2.3"/>`: false,
	} {
		s := cycloneSees(t, variables{cycloneVariable: xml}, nil)
		marked := MarksOf(cycloneAnnouncement(s, minor010, false)).InDataGroup
		joins := s.AllowMulticast.Is("true,-asm") && s.DefaultMulticastAddress.Is(dataGroup.String())
		if marked != want || joins != want {
			t.Errorf("%s: marked is %v and joining %v, want %v", xml, marked, joins, want)
		}
	}
}

func TestCycloneMulticastsOverWiFiOnlyIfAsked(t *testing.T) {
	wifi, wire := Interface{Name: "wlan0", Live: true, Multicast: true, Wireless: true}, Interface{Name: "eth0", Live: true, Multicast: true}
	for _, c := range []struct {
		allow, preferred string
		want             bool
	}{{"", "wlan0", false}, {"default", "wlan0", false}, {"true", "wlan0", true}, {"", "eth0", true}} {
		o := options(t, nil)
		o.Interfaces, o.Preferred = []Interface{wifi, wire}, c.preferred
		d := cycloneDomain{o: o}
		d.own.AllowMulticast.Text = c.allow
		if got := d.joinsDataGroup(); got != c.want {
			t.Errorf("%+v: %v", c, got)
		}
	}
}
