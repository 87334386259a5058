package agent

import (
	"bytes"
	"net/netip"
	"os"
	"runtime"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/rs/zerolog"

	"github.com/ttir-dds/ttir/pkg/client"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

var sampleState = savedState{
	Agent: "near", Prefix: rtps.GUIDPrefix{0, 0, 'T', 'T', 9}, Position: rtps.Position{Sequence: 7, Heartbeat: 8},
	Participants: []savedParticipant{{
		Record:    topictree.Participant{Prefix: somePrefix, Agent: "near", Domain: 3, Tag: "x", Vendor: rtps.VendorCyclone, Observer: true, Data: []byte{1}},
		Endpoints: []topictree.Endpoint{{GUID: someEndpoint, Role: rtps.RoleWriter, Topic: "a/\xff", Type: "T", Partitions: []string{"p*"}, Data: []byte{2}}},
		Address:   netip.MustParseAddr("127.0.0.1"),
	}},
	Rules: client.Rules{
		Drains:   []client.Drain{{ID: "d", Hold: topictree.Hold{Agents: []string{"far"}}, Expires: time.Unix(2e9, 0)}},
		Policies: []topictree.Policy{{Branch: "rt", Scope: topictree.ScopeHost}},
	},
}

// Every later version must still read the sample.
func TestStateOfFormat1IsRead(t *testing.T) {
	content, err := os.ReadFile("testdata/format1.state")
	if err != nil {
		t.Fatal(err)
	}
	got, err := decodeState(content)
	if diff := cmp.Diff(sampleState, got, cmpopts.EquateComparable(netip.Addr{})); err != nil || diff != "" {
		t.Errorf("error %v, diff:\n%s", err, diff)
	}
}

func TestAnyDamageToTheStateIsNoticed(t *testing.T) {
	var b bytes.Buffer
	if err := encodeState(&b, sampleState); err != nil {
		t.Fatal(err)
	}
	content := b.Bytes()
	got, err := decodeState(content)
	if diff := cmp.Diff(sampleState, got, cmpopts.EquateComparable(netip.Addr{})); err != nil || diff != "" {
		t.Fatal(err, diff)
	}
	for i := range content {
		_, cut := decodeState(content[:i])
		content[i] ^= 0x10
		_, flipped := decodeState(content)
		content[i] ^= 0x10
		if cut == nil || flipped == nil {
			t.Fatalf("at byte %d a cut gives %v and a flipped bit %v", i, cut, flipped)
		}
	}
}

func TestABurstPutsOffTheSaveOnlySoLong(t *testing.T) {
	f, start := newStateFile(Config{StateDir: t.TempDir()}, zerolog.Nop()), time.Unix(1e9, 0)
	var saves []time.Duration
	for at := time.Duration(0); at < 3*time.Second; at += 50 * time.Millisecond {
		if at <= 1500*time.Millisecond {
			f.touch(start.Add(at))
		}
		f.flush(start.Add(at), func() savedState {
			saves = append(saves, at)
			return savedState{}
		})
		// Waiting for the disk keeps it from putting a save off.
		for len(f.queue) > 0 {
			runtime.Gosched()
		}
	}
	f.close(savedState{})
	if diff := cmp.Diff([]time.Duration{1100 * time.Millisecond, 1600 * time.Millisecond}, saves); diff != "" {
		t.Error(diff)
	}
}
