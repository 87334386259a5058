package saved

import (
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/rs/zerolog"

	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

func entry(id byte, entities ...rtps.EntityID) Participant {
	p := Participant{Record: topictree.Participant{Prefix: rtps.GUIDPrefix{id}, Agent: "far"}}
	for _, entity := range entities {
		p.Endpoints = append(p.Endpoints, topictree.Endpoint{GUID: rtps.GUID{Prefix: p.Record.Prefix, Entity: entity}, Topic: "t"})
	}
	return p
}

var epoch = time.Unix(1e9, 0)

func open(dir string) *File { return NewFile(dir, "near", 7399, zerolog.Nop()) }

func checkLoads(t *testing.T, dir string, want ...Participant) {
	t.Helper()
	if diff := cmp.Diff(want, open(dir).Load().Participants, cmpopts.EquateComparable(netip.Addr{})); diff != "" {
		t.Error(diff)
	}
}

// saveNow saves some participants as the loop would, and waits for the disk.
func saveNow(f *File, participants ...Participant) {
	f.Touch(epoch)
	f.Flush(epoch.Add(time.Hour), func() State { return State{Agent: "near", Participants: participants} })
	close(f.queue)
	<-f.done
	f.queue = nil
}

func TestAKillLosesNoRecord(t *testing.T) {
	dir := t.TempDir()
	f := open(dir)
	f.Append(epoch, []Participant{entry(1, 0x103), entry(2)})
	saveNow(f, entry(1, 0x103)) // The second has left.
	f.Append(epoch, []Participant{entry(1, 0x203)})
	f.Append(epoch, []Participant{entry(3, 0x104), entry(1, 0x103)})
	f.journal.close()
	// The second successor finds the same, though the first was killed before it changed anything.
	for range 2 {
		checkLoads(t, dir, entry(1, 0x103, 0x203), entry(3, 0x104))
	}
}

func TestJournalThatIsCutShortKeepsItsWholeEntries(t *testing.T) {
	f := open(t.TempDir())
	f.Append(epoch, []Participant{entry(1, 0x103)})
	whole := f.journal.size
	f.Append(epoch, []Participant{entry(2, 0x103)})
	f.journal.close()
	content, err := os.ReadFile(f.journal.path)
	if err != nil {
		t.Fatal(err)
	}
	for size := range content {
		if err := os.WriteFile(f.journal.path, content[:size], 0o600); err != nil {
			t.Fatal(err)
		}
		if got := f.journal.read(f.journal.path); len(got) > 1 || (len(got) == 1) != (size >= whole) {
			t.Fatalf("%d bytes give %d entries", size, len(got))
		}
	}
}

func TestAnotherAgentsJournalIsIgnored(t *testing.T) {
	dir := t.TempDir()
	other := NewFile(dir, "other", 7399, zerolog.Nop())
	other.Append(epoch, []Participant{entry(1)})
	other.journal.close()
	checkLoads(t, dir)
}

func TestStoppingLeavesOnlyTheStateFile(t *testing.T) {
	dir := t.TempDir()
	f := open(dir)
	f.Append(epoch, []Participant{entry(1), entry(2)})
	f.Close(State{Agent: "near", Participants: []Participant{entry(2)}})
	if files, _ := os.ReadDir(dir); len(files) != 1 {
		t.Errorf("the folder has %v", files)
	}
	checkLoads(t, dir, entry(2))
}

func TestWhatTheJournalHasIsSavedLater(t *testing.T) {
	f := open(t.TempDir())
	defer f.Close(State{})
	due := func(now time.Time) time.Duration { return f.Flush(now, func() State { return State{} }).Sub(now) }
	f.Append(epoch, []Participant{entry(1)})
	if wait := due(epoch); wait != shortestSaveDelay {
		t.Errorf("the first save is due after %v", wait)
	}
	now := epoch.Add(time.Minute)
	due(now)
	f.Append(now, []Participant{entry(2)})
	f.Append(now.Add(time.Second), []Participant{entry(3)})
	if wait := due(now); wait != foldDelay {
		t.Errorf("new records are due after %v", wait)
	}
	f.Touch(now)
	if wait := due(now); wait != shortestSaveDelay {
		t.Errorf("another change is due after %v", wait)
	}
}
