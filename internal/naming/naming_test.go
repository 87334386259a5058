package naming

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"

	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/internal/rosgraph"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

var prefix = rtps.GUIDPrefix{1}

func record(t *testing.T, d rtps.ParticipantData) topictree.Participant {
	t.Helper()
	d.Prefix = prefix
	data, err := d.AppendBinary(nil)
	if err != nil {
		t.Fatal(err)
	}
	return topictree.Participant{Prefix: prefix, Agent: "gateway", Data: data}
}

func TestHost(t *testing.T) {
	managed := record(t, rtps.ParticipantData{MetatrafficUnicast: []rtps.Locator{
		rtps.UDPLocator(netip.MustParseAddrPort("127.0.0.1:7410")), rtps.UDPLocator(netip.MustParseAddrPort("10.0.0.3:7410")),
	}})
	stock := managed
	stock.External = true
	resident := stock
	resident.Data = reach.Note{Reach: reach.Resident}.In(stock.Data)
	announced := record(t, rtps.ParticipantData{Properties: []rtps.Property{{Name: "__Hostname", Value: "deck3"}}})
	got := []string{Of(managed).Host, Of(stock).Host, Of(resident).Host, Of(announced).Host}
	if want := []string{"gateway", "10.0.0.3", "gateway", "deck3"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestNodesComeFromTheGraphSampleOrElseFromServices(t *testing.T) {
	p := record(t, rtps.ParticipantData{Name: "/", UserData: []byte("enclave=/;"), Properties: []rtps.Property{{Name: "__ProcessName", Value: "python3"}}})
	service := topictree.Endpoint{GUID: rtps.GUID{Prefix: prefix, Entity: 0x104}, Role: rtps.RoleReader, Topic: "rq/served/describe_parametersRequest"}
	sample := slices.Concat([]byte{0, 1, 0, 0}, prefix[:], []byte{0, 0, 1, 0xc1})
	for _, word := range []uint32{1, 2, '/', 4, 'b' | 'o'<<8 | 'w'<<16, 0, 0} { // one node, with no readers and no writers
		sample = binary.LittleEndian.AppendUint32(sample, word)
	}
	graph := topictree.Endpoint{GUID: rtps.GUID{Prefix: prefix, Entity: 0x203}, Topic: rosgraph.Topic, Data: rosgraph.Note{Sample: sample, Sequence: 1}.In(p.Data)}
	for want, endpoints := range map[string][]topictree.Endpoint{"python3": nil, "/served": {service}, "/bow": {service, graph}} {
		if got := With(p, slices.Values(endpoints)).Name; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
