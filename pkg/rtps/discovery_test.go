package rtps

import (
	"errors"
	"net/netip"
	"strings"
	"testing"
	"time"
)

func udp(addr string) []Locator { return []Locator{UDPLocator(netip.MustParseAddrPort(addr))} }

const bigEndianParticipant = `0002 0000
	0050 0010` + hexA + `000001c1      # GUID
	8007 0008 deadbeef 00ffeedd        # a vendor's
	0032 0018 00000001 00001cf2 00000000 00000000 00000000 c0000201 # metatraffic at 192.0.2.1:7410
	0000 0004 aaaaaaaa                 # padding
	0002 0008 00000002 80000000        # lease 2.5 s
	4014 0008 00000002 7800 5555       # tag "x", with dirty padding
	1001 0004 00000000                 # identity token
	0001 0000`

var fullParticipant = ParticipantData{
	Prefix: prefixA, Version: ProtocolVersion{2, 3}, Vendor: VendorCyclone,
	Domain: 7, HasDomain: true, DomainTag: "bridge", Lease: 1234567891, Builtin: ParticipantAnnouncer | PublicationsDetector,
	MetatrafficUnicast:   append(udp("192.0.2.1:7410"), udp("[2001:db8::1]:7410")...),
	MetatrafficMulticast: udp("239.255.0.1:7400"),
	DefaultUnicast:       append(udp("192.0.2.1:7411"), Locator{Kind: 16, Port: 7411, Address: [16]byte{'U'}}),
	DefaultMulticast:     udp("239.255.0.1:7401"),
	UserData:             []byte("enclave=/;"), Name: "helm", Properties: []Property{{"a", ""}, {"__Pid", "4711"}},
}

var fullEndpoint = EndpointData{
	GUID: GUID{prefixA, 0x102}, Role: RoleWriter, Topic: "rt/chätter", Type: "String_",
	Partitions: []string{"", "deck*", "abc"}, Unicast: udp("192.0.2.1:7411"), Multicast: udp("239.255.0.1:7401"),
	UserData: []byte{1}, TypeInformation: pattern(8, 1), TypeObject: pattern(12, 2),
	QoS: QoS{
		Reliability: BestEffort, Durability: TransientLocal, Deadline: time.Second, LatencyBudget: time.Millisecond,
		Liveliness: ManualByTopic, LivelinessLease: 3 * time.Second, Ownership: Exclusive, OwnershipStrength: -4,
		DestinationOrder: BySourceTimestamp, Presentation: Presentation{GroupScope, false, true},
		Representations: []Representation{XCDR2, XCDR1, XML},
	},
}

func TestBigEndianParticipant(t *testing.T) {
	equal(t, "participant", must(ParseParticipant(unhex(bigEndianParticipant))), ParticipantData{
		Prefix: prefixA, MetatrafficUnicast: udp("192.0.2.1:7410"), Lease: 2500 * time.Millisecond, DomainTag: "x", Secure: true,
	})
}

func TestEditKeepsEveryOtherByte(t *testing.T) {
	w := must(ParseParameters(unhex(bigEndianParticipant))).Edit([]byte{0xff}, PIDMetatrafficUnicast, PIDLeaseDuration)
	w.Locators(PIDMetatrafficUnicast, udp("127.0.0.1:7399")...)
	w.Duration(PIDLeaseDuration, Infinite)
	equal(t, "edited", must(w.Finish()), unhex(`ff 0002 0000
		0050 0010`+hexA+`000001c1
		8007 0008 deadbeef 00ffeedd
		0000 0004 aaaaaaaa
		4014 0008 00000002 7800 5555
		1001 0004 00000000
		0032 0018 00000001 00001ce7 00000000 00000000 00000000 7f000001
		0002 0008 7fffffff ffffffff
		0001 0000`))
}

func TestRecordsRoundTripAndRefuseTruncation(t *testing.T) {
	participant, endpoint := must(fullParticipant.AppendBinary(nil)), must(fullEndpoint.AppendBinary(nil))
	equal(t, "participant", must(ParseParticipant(participant)), fullParticipant)
	equal(t, "endpoint", must(ParseEndpoint(endpoint, RoleWriter)), fullEndpoint)
	for n := range len(participant) {
		if _, err := ParseParticipant(participant[:n]); !errors.Is(err, ErrMalformed) {
			t.Fatalf("participant cut to %d bytes: %v", n, err)
		}
	}
	for n := range len(endpoint) {
		if _, err := ParseEndpoint(endpoint[:n], RoleWriter); !errors.Is(err, ErrMalformed) {
			t.Fatalf("endpoint cut to %d bytes: %v", n, err)
		}
	}
}

const bareEndpoint = "0003 0000  5a00 1000" + hexA + "00000102  0500 0800 02000000 61000000"

func TestAbsentQoSDependsOnTheRole(t *testing.T) {
	payload := unhex(bareEndpoint + "0100 0000")
	want := QoS{Reliability: Reliable, Deadline: Infinite, LivelinessLease: Infinite}
	equal(t, "writer", must(ParseEndpoint(payload, RoleWriter)).QoS, want)
	want.Reliability = BestEffort
	equal(t, "reader", must(ParseEndpoint(payload, RoleReader)).QoS, want)
}

func TestBadEndpoints(t *testing.T) {
	for want, text := range map[string]string{
		"no endpoint GUID":     "0003 0000 0500 0800 02000000 61000000",
		"no topic name":        "0003 0000 5a00 1000" + hexA + "00000102",
		"not a parameter list": "0001 0000",
		"parameter 0x0029":     bareEndpoint + "2900 0400 ffffffff",
		"parameter 0x0007":     bareEndpoint + "0700 0800 09000000 61000000",
		"parameter 0x001b":     bareEndpoint + "1b00 0400 00000000",
	} {
		if _, err := ParseEndpoint(unhex(text+"0100 0000"), RoleReader); !errors.Is(err, ErrMalformed) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestOversizedParameterIsRefused(t *testing.T) {
	p := ParticipantData{Prefix: prefixA, UserData: make([]byte, 1<<16)}
	if _, err := p.AppendBinary(nil); !errors.Is(err, ErrTooLarge) {
		t.Fatal(err)
	}
}

func TestDisposalForms(t *testing.T) {
	const ids, guid = "0000 1000 00000000 000003c2 00000000 02000000", hexA + "00000102"
	for name, text := range map[string]string{
		"key hash":       "15 03 3400" + ids + "7000 1000" + guid + "7100 0400 00000003 0100 0000",
		"serialized key": "15 0b 3c00" + ids + "7100 0400 00000003 0100 0000  0003 0000 5a00 1000" + guid + "0100 0000",
		"plain CDR key":  "15 0b 3400" + ids + "7100 0400 00000002 0100 0000  0001 0000" + guid,
	} {
		d := must(parseAll(unhex(hexHeaderA + text)))[0].Data
		if key, ok := d.Key(); !ok || key != fullEndpoint.GUID || !d.Disposed() {
			t.Errorf("%s: key %v %v, disposed %v", name, key, ok, d.Disposed())
		}
	}
	equal(t, "built", build(func(b *Builder) { b.Data(EntityUnknown, testWriter, Disposal(2, prefixA.GUID())) }), [][]byte{
		unhex(hexHeaderA + "15 0b 5000" + ids + "7000 1000" + hexA + "000001c1 7100 0400 00000003 0100 0000" +
			"0003 0000 5000 1000" + hexA + "000001c1 0100 0000"),
	})
	live := Data{Payload: must(fullEndpoint.AppendBinary(nil))}
	if key, _ := live.Key(); key != fullEndpoint.GUID || live.Disposed() {
		t.Errorf("a live sample has key %v, disposed %v", key, live.Disposed())
	}
}

func TestParticipantMessage(t *testing.T) {
	m := ParticipantMessage{Prefix: prefixA, Kind: ManualLivelinessUpdate, Data: []byte{9}}
	little := unhex("0001 0000" + hexA + "00000002 01000000 09000000")
	equal(t, "built", m.Append(nil), little)
	equal(t, "little-endian", must(ParseParticipantMessage(little)), m)
	equal(t, "big-endian, unpadded", must(ParseParticipantMessage(unhex("0000 0000"+hexA+"00000002 00000001 09"))), m)
	if _, err := ParseParticipantMessage(little[:24]); !errors.Is(err, ErrMalformed) {
		t.Fatal(err)
	}
}

func TestWellKnownPorts(t *testing.T) {
	group, _ := SPDPMulticast(3)
	equal(t, "group", group.String(), "239.255.0.1:8150")
	port, _ := SPDPUnicastPort(3, 119)
	equal(t, "last unicast port", port, 8398)
	domain, _ := DomainOfPort(port)
	equal(t, "its domain", domain, 3)

	_, highDomain := SPDPMulticast(MaxDomain + 1)
	_, highIndex := SPDPUnicastPort(3, 120)
	_, overflow := SPDPUnicastPort(MaxDomain, 63)
	_, lowPort := DomainOfPort(7399)
	equal(t, "out of range", []bool{highDomain, highIndex, overflow, lowPort}, make([]bool, 4))
}

func TestParseGUID(t *testing.T) {
	equal(t, "endpoint", must(ParseGUID(fullEndpoint.GUID.String())), fullEndpoint.GUID)
	equal(t, "prefix", must(ParseGUID("a0010203:04050607:08090a0b")), prefixA.GUID())
	if _, err := ParseGUID("a001"); err == nil {
		t.Fatal("a short GUID was accepted")
	}
}
