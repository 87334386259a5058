package diagnose

import (
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

func sides(writer, reader rtps.VendorID) (w, r Side) {
	side := func(vendor rtps.VendorID, role rtps.Role, entity rtps.EntityID) Side {
		return Side{Vendor: vendor, EndpointData: rtps.EndpointData{GUID: rtps.GUID{Entity: entity}, Role: role, Topic: "t", Type: "T", QoS: rtps.DefaultQoS(role)}}
	}
	return side(writer, rtps.RoleWriter, 0x103), side(reader, rtps.RoleReader, 0x104)
}

// Each case is also tried with the two QoS exchanged, which only ownership and representation mind.
func TestFindings(t *testing.T) {
	for want, change := range map[string]func(w, r *Side){
		`domain: the writer has 0, the reader has 7`:                                   func(_, r *Side) { r.Domain = 7 },
		`tag: the writer has "a\n", the reader has none`:                               func(w, _ *Side) { w.Tag = "a\n" },
		`topic: the writer has "t", the reader has "u"`:                                func(_, r *Side) { r.Topic = "u" },
		`partition: the writer has "a" and "b", the reader has the default partition`:  func(w, _ *Side) { w.Partitions = []string{"a", "b"} },
		`type: the writer has "T", the reader has "U"`:                                 func(_, r *Side) { r.Type = "U" },
		`key: the writer has a keyed type, the reader has a type without a key`:        func(w, _ *Side) { w.GUID.Entity = 0x102 },
		`reliability: the writer offers best-effort, the reader requests reliable`:     func(w, r *Side) { w.QoS, r.QoS = r.QoS, w.QoS },
		`durability: the writer offers volatile, the reader requests transient-local`:  func(_, r *Side) { r.QoS.Durability = rtps.TransientLocal },
		`deadline: the writer offers infinite, the reader requests 1s`:                 func(_, r *Side) { r.QoS.Deadline = time.Second },
		`latency budget: the writer offers 1ms, the reader requests 0s`:                func(w, _ *Side) { w.QoS.LatencyBudget = time.Millisecond },
		`liveliness: the writer offers automatic, the reader requests manual-by-topic`: func(_, r *Side) { r.QoS.Liveliness = rtps.ManualByTopic },
		`liveliness lease: the writer offers infinite, the reader requests 2s`:         func(_, r *Side) { r.QoS.LivelinessLease = 2 * time.Second },
		`ownership: the writer offers exclusive, the reader requests shared`:           func(w, _ *Side) { w.QoS.Ownership = rtps.Exclusive },
		`destination order: the writer offers by-reception-timestamp`:                  func(_, r *Side) { r.QoS.DestinationOrder = rtps.BySourceTimestamp },
		`presentation: the writer offers instance scope, the reader requests instance scope with coherent access`: func(_, r *Side) {
			r.QoS.Presentation.Coherent = true
		},
		`data representation: the writer offers XCDR1, the reader requests XCDR2`: func(_, r *Side) {
			r.QoS.Representations = []rtps.Representation{rtps.XCDR2}
		},
		`positive acks: the writer offers to wait for them, the reader requests to send none`: func(w, r *Side) {
			w.Vendor, r.QoS.NoPositiveAcks = rtps.VendorFastDDS, true
		},
	} {
		w, r := sides(rtps.VendorCyclone, rtps.VendorFastDDS)
		r.QoS.Reliability = rtps.BestEffort
		change(&w, &r)
		v := Judge(w, r)
		if v.Outcome != Incompatible || len(v.Findings) != 1 || !strings.HasPrefix(v.Findings[0].String(), want) {
			t.Fatalf("got %v, want %s", v, want)
		}
		cause := v.Findings[0].Cause
		oneWay := strings.Contains(want, "offers") && cause != CauseOwnership && cause != CauseRepresentation
		w.QoS, r.QoS = r.QoS, w.QoS
		if still := slices.ContainsFunc(Judge(w, r).Findings, func(f Finding) bool { return f.Cause == cause }); still == oneWay {
			t.Errorf("%s with the QoS exchanged: found %v", cause, still)
		}
	}
}

func TestWhatFastDDSOverlooksIsNotedButCompatible(t *testing.T) {
	w, r := sides(rtps.VendorFastDDS, rtps.VendorFastDDS)
	r.QoS.DestinationOrder = rtps.BySourceTimestamp
	if v := Judge(w, r); v.Outcome != Compatible || len(v.Findings) != 1 {
		t.Fatal(v)
	}
}

func TestROSNames(t *testing.T) {
	for topic, want := range map[string]string{
		"rt/chatter":                      "/chatter",
		"rq/arm/homeRequest":              "/arm/home (service request)",
		"rr/arm/homeReply":                "/arm/home (service reply)",
		"rr/fib/_action/get_resultReply":  "/fib (action get_result reply)",
		"rt/fib/_action/feedback":         "/fib (action feedback)",
		"ros_discovery_info":              "",
		"rtx/chatter":                     "",
		"rt/a//b":                         "",
		"rt/9lives":                       "",
		"rt/a\x1bb":                       "",
		"rq/Request":                      "",
		"rq/missing_its_suffix/somewhere": "",
	} {
		name, ok := ROSNameOf(topic)
		if ok != (want != "") || ok && (name.String() != want || !slices.Contains(DDSTopics(name.Name), topic)) {
			t.Errorf("%q is %q, %v; want %q", topic, name, ok, want)
		}
	}
	if got := DDSTopics("chatter"); got[0] != "rt/chatter" || DDSTopics("a b") != nil {
		t.Errorf("got %q", got)
	}
	name, _ := ROSType("std_msgs::msg::dds_::String_")
	if _, plain := ROSType("demo::Sample"); name != "std_msgs/msg/String" || plain {
		t.Errorf("got %q and %v", name, plain)
	}
}

func TestROSNodes(t *testing.T) {
	got := ROSNodes([]byte("name=old;namespace=/;"), maps.All(map[rtps.Role]string{
		rtps.RoleReader: "rq/arm/grip/describe_parametersRequest",
		rtps.RoleWriter: "rq/only_called/describe_parametersRequest",
	}))
	if want := []string{"/arm/grip", "/old"}; !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
}
