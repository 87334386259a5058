package rosgraph

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"
	"testing"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

var owner = rtps.GUIDPrefix{1, 15, 7}

// sampleOf encodes nodes, given as namespace and name in turn, that have so many readers and writers each.
func sampleOf(order binary.AppendByteOrder, layout Layout, endpoints int, names ...string) []byte {
	b := []byte{0, 0, 0, 0}
	if order == binary.LittleEndian {
		b[1] = 1
	}
	gid := make([]byte, layout)
	copy(gid, owner[:])
	b = order.AppendUint32(append(b, gid...), uint32(len(names)/2))
	for node := range slices.Chunk(names, 2) {
		for _, text := range node {
			b = append(order.AppendUint32(b, uint32(len(text)+1)), text...)
			b = append(b, make([]byte, 4-len(text)%4)...)
		}
		for range 2 {
			b = append(order.AppendUint32(b, uint32(endpoints)), bytes.Repeat(gid, endpoints)...)
		}
	}
	return b
}

func TestParseTellsTheLayoutsApart(t *testing.T) {
	for _, order := range []binary.AppendByteOrder{binary.LittleEndian, binary.BigEndian} {
		for _, layout := range []Layout{UpToHumble, FromIron} {
			for want, names := range map[string][]string{"": nil, "/talker /a/b/_x1": {"/", "talker", "/a/b", "_x1"}} {
				payload := sampleOf(order, layout, 3, names...)
				if s, err := Parse(payload, owner); err != nil || s.Layout != layout || strings.Join(s.Nodes, " ") != want {
					t.Errorf("%v, GIDs of %d bytes: got %+v and %v, want %q", order, layout, s, err, want)
				}
				for cut := range payload {
					if s, err := Parse(payload[:cut], owner); err == nil && (s.Layout == layout || len(s.Nodes) > 0) {
						t.Errorf("the first %d of %d bytes read as %+v", cut, len(payload), s)
					}
				}
			}
		}
	}
}

func TestParseRefusesWhatWouldHarmOtherNodes(t *testing.T) {
	sample := func(endpoints int, names ...string) []byte {
		return sampleOf(binary.LittleEndian, FromIron, endpoints, names...)
	}
	foreign := sample(1, "/", "n")
	foreign[encapsulationSize]++
	for name, payload := range map[string][]byte{
		"another's":           foreign,
		"too large":           sample(MaxSampleBytes/32, "/", "n"),
		"no name":             sample(1, "/", ""),
		"no namespace":        sample(1, "", "n"),
		"not UTF-8":           sample(1, "/", "n\xff"),
		"a line after a name": sample(1, "/", "n\n"),
		"too long a name":     sample(1, "/", strings.Repeat("n", 257)),
		"a parameter list":    append([]byte{0, 3}, sample(1, "/", "n")[2:]...),
	} {
		if s, err := Parse(payload, owner); err == nil {
			t.Errorf("%s: read as %+v", name, s)
		}
	}
	if _, err := Parse(sampleOf(binary.LittleEndian, UpToHumble, 4000, "/", "n"), owner); err != nil {
		t.Errorf("8,000 endpoints: %v", err)
	}
}

func announcement(t testing.TB) (rtps.GUID, []byte) {
	guid, w := rtps.GUID{Prefix: owner, Entity: 0x103}, rtps.NewParameterWriter(nil)
	w.Raw(noteID, []byte("another vendor's"))
	(&rtps.EndpointData{GUID: guid, Role: rtps.RoleWriter, Topic: Topic, Type: Type, QoS: rtps.DefaultQoS(rtps.RoleWriter)}).Encode(w)
	payload, err := w.Finish()
	if err != nil {
		t.Fatal(err)
	}
	return guid, payload
}

func TestNoteCarriesASampleByteForByte(t *testing.T) {
	guid, plain := announcement(t)
	if _, present := NoteOf(Topic, plain); present {
		t.Error("another vendor's parameter reads as a note")
	}
	record := plain
	for _, endpoints := range []int{4000, 0, 1} {
		sample := append(sampleOf(binary.LittleEndian, UpToHumble, endpoints, "/", "talker"), 0)
		record = Note{Served: true, Sample: sample, Sequence: 19}.In(record)
		if n, _ := NoteOf(Topic, record); !n.Served || n.Sequence != 19 || !bytes.Equal(n.Sample, sample) {
			t.Errorf("a sample of %d bytes came back with %d, as number %d", len(sample), len(n.Sample), n.Sequence)
		}
		if nodes := Nodes(guid, Topic, record); !slices.Equal(nodes, []string{"/talker"}) {
			t.Errorf("the nodes are %q", nodes)
		}
		if _, err := rtps.ParseEndpoint(record, rtps.RoleWriter); err != nil {
			t.Errorf("an earlier release could not read the record: %v", err)
		}
		if stripped := Strip(Topic, record); len(stripped) != len(plain) || !bytes.Contains(stripped, []byte("another vendor's")) {
			t.Errorf("stripped, the record is %x, want the parameters of %x", stripped, plain)
		}
	}
}

func TestTools(t *testing.T) {
	tools := Tools{"mon*", "/ops/*"}
	for node, want := range map[string]bool{
		"/_ros2cli_daemon_0_9b3f": true, "/_ros2cli_4711": true, "/a/rosbag2_recorder": true, "/rviz": true, "/rqt_gui_py_node_12": true,
		"/foxglove_bridge": true, "/rosapi": true, "/a/monitor": true, "/ops/x": true,
		"/talker": false, "/a/ops/x": false, "/ops/a/x": false, "/rviz/helper": false,
	} {
		if tools.Include(node) != want {
			t.Errorf("%s is a tool: got %v", node, !want)
		}
	}
	for pattern, valid := range map[string]bool{"a": true, "/a/b*": true, "": false, "a/b": false, "a[": false} {
		if err := (Tools{pattern}).Check(); (err == nil) != valid {
			t.Errorf("%q: got %v", pattern, err)
		}
	}
}

func FuzzRecord(f *testing.F) {
	guid, plain := announcement(f)
	f.Add(Note{Sample: sampleOf(binary.LittleEndian, FromIron, 1, "/", "n"), Sequence: 1}.In(plain))
	f.Fuzz(func(t *testing.T, record []byte) {
		Nodes(guid, Topic, record)
		if _, present := NoteOf(Topic, Strip(Topic, record)); present {
			t.Error("a note has outlasted Strip")
		}
	})
}
