package sdpbridge

import (
	"testing"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

func storing(d *rtps.EndpointData) {
	d.QoS.Reliability, d.QoS.Durability = rtps.Reliable, rtps.TransientLocal
}

// withStoringWriter returns an application of a vendor that the Engine has learned two writers of, of which the one returned stores samples.
func withStoringWriter(t *testing.T, vendor rtps.VendorID) (*network, *application, Record) {
	n := newNetwork(t, 1, 0)
	app := n.newApp()
	app.header.Vendor = vendor
	writer := recordOf(t, app.header.Prefix, 1, rtps.RoleWriter, storing)
	app.put(writer)
	app.put(recordOf(t, app.header.Prefix, 2, rtps.RoleWriter))
	n.run(time.Second)
	return n, app, writer
}

// prompted returns the reader and the writer of each ACKNACK that the Engine has sent to a user's writer since the last call.
func (n *network) prompted() (pairs [][2]rtps.GUID) {
	var p rtps.Parser
	for _, sent := range n.sent {
		for p.Reset(sent.data); p.Next(); {
			s := p.Submessage()
			if s.Kind != rtps.KindAckNack || s.Writer&0xc0 != 0 {
				continue
			}
			if a := s.AckNack; a.Count != 0 || a.Missing.Base != 1 || !a.Missing.Empty() {
				n.t.Errorf("%+v would disturb the real reader", a)
			}
			pairs = append(pairs, [2]rtps.GUID{{Prefix: s.Source.Prefix, Entity: s.Reader}, {Prefix: s.Destination, Entity: s.Writer}})
		}
	}
	n.sent = nil
	return pairs
}

func TestCycloneIsPromptedOnceForStoredSamples(t *testing.T) {
	n, app, writer := withStoringWriter(t, rtps.VendorCyclone)
	far := farParticipant(t, 1)
	late := recordOf(t, far.Header.Prefix, 1, rtps.RoleReader, storing)
	app.frozen = true
	n.show(app, far, late, recordOf(t, far.Header.Prefix, 2, rtps.RoleReader))
	n.run(time.Second)
	wantEqual(t, "before it has the reader", n.prompted())
	app.frozen = false
	n.run(time.Minute)
	wantEqual(t, "afterwards", n.prompted(), [2]rtps.GUID{late.GUID, writer.GUID})

	app.put(Record{GUID: writer.GUID})
	n.run(time.Second)
	n.show(app, far, recordOf(t, far.Header.Prefix, 3, rtps.RoleReader, storing))
	n.run(time.Second)
	wantEqual(t, "with the writer gone", n.prompted())
}

func TestFastDDSIsShownEveryReaderLate(t *testing.T) {
	n, app, _ := withStoringWriter(t, rtps.VendorFastDDS)
	far := farParticipant(t, 1)
	far.Header.Vendor = rtps.VendorFastDDS
	want := n.show(app, far, recordOf(t, far.Header.Prefix, 1, rtps.RoleWriter))
	for _, late := range []Record{recordOf(t, far.Header.Prefix, 2, rtps.RoleReader, storing), recordOf(t, far.Header.Prefix, 3, rtps.RoleReader)} {
		n.show(app, far, late)
		n.run(readerDelay / 2)
		checkKnows(t, app, want)
		n.run(readerDelay)
		want[late.GUID] = late.Data
		checkKnows(t, app, want)
	}
	wantEqual(t, "prompts", n.prompted())
}

func TestFastDDSIsGreetedAgainBeforeItMakesEndpoints(t *testing.T) {
	n := newNetwork(t, 1, 0)
	app := n.newApp()
	app.header.Vendor = rtps.VendorFastDDS
	app.flush()
	app.frozen = true // It misses the first answer.
	n.run(500 * time.Microsecond)
	app.frozen = false
	n.run(2 * time.Millisecond)
	if n.count(Answered) != 1 {
		t.Errorf("it has not answered: %+v", n.events)
	}
}
