package saved

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/ttir-dds/ttir/internal/atomicfile"
	"github.com/ttir-dds/ttir/internal/deadline"
)

// File saves the state a moment after each change, away from the loop.
type File struct {
	path  string // empty if nothing is saved
	agent string
	log   zerolog.Logger

	// The first and the last change that the file lacks, or zero.
	first, last time.Time
	// foldAt is when the journal's records are due in the file, or zero.
	foldAt time.Time
	// delay grows with the state, which keeps saving's share of the processor constant.
	delay   time.Duration
	queue   chan save
	done    chan struct{}
	journal journal
	// content is reused by each write.
	content bytes.Buffer
	// problem is why the last save failed, or nil.
	problem atomic.Pointer[string]
}

// save is a state to write. With movedAside, it has all the records of the journal that is aside.
type save struct {
	State
	movedAside bool
}

const (
	shortestSaveDelay = 100 * time.Millisecond
	// burstSaveDelay is how much longer a save waits while changes keep coming.
	burstSaveDelay = time.Second
	// foldDelay is how long a save waits if the journal has all that the file lacks.
	foldDelay = 10 * time.Second
)

// NewFile returns the file of the agent with a name and a port. With no folder, nothing is saved.
func NewFile(dir, agent string, port uint16, log zerolog.Logger) *File {
	f := &File{agent: agent, log: log, delay: shortestSaveDelay}
	if dir != "" {
		f.path = filepath.Join(dir, fmt.Sprintf("agent-%d.state", port))
		f.journal.path, f.journal.agent = filepath.Join(dir, fmt.Sprintf("agent-%d.journal", port)), agent
	}
	return f
}

// Load returns the saved state with the journal's records. If there is none, it says why, and the state has no Prefix.
func (f *File) Load() State {
	if f.path == "" {
		return State{}
	}
	s := f.read()
	s.Agent = f.agent
	if !f.journal.replay(&s) || f.write(s) {
		f.journal.drop()
	}
	return s
}

func (f *File) read() State {
	const recovery = "running applications are learned again from themselves and from the repository"
	content, err := os.ReadFile(f.path)
	var s State
	if err == nil {
		s, err = decode(content)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		f.log.Info().Str("file", f.path).Msg("no saved state; " + recovery)
	case err != nil:
		f.log.Warn().Str("file", f.path).Err(err).Msg("the saved state is unusable and will be replaced; " + recovery)
	case s.Agent != f.agent:
		f.log.Warn().Str("file", f.path).Str("saved_by", s.Agent).Msg("the saved state is another agent's and will be replaced; " + recovery)
	default:
		f.log.Info().Str("file", f.path).Int("participants", len(s.Participants)).Msg("restored the saved state")
		return s
	}
	return State{}
}

// Append writes down participants with their new endpoints at once.
func (f *File) Append(now time.Time, entries []Participant) {
	if f.path == "" || len(entries) == 0 {
		return
	}
	err := f.journal.append(entries)
	if err != nil {
		f.fail(err)
	}
	if err != nil || f.queue == nil { // Only the file says who the agent is.
		f.Touch(now)
	}
	f.foldAt = deadline.Earliest(f.foldAt, now.Add(foldDelay))
}

// Touch notes that the state has changed.
func (f *File) Touch(now time.Time) {
	if f.path != "" {
		f.first, f.last = deadline.Earliest(f.first, now), now
	}
}

// Hurry notes a change that must be saved with no delay.
func (f *File) Hurry(now time.Time) {
	f.Touch(now)
	if f.path != "" {
		f.first = now.Add(-burstSaveDelay - f.delay)
	}
}

// Flush starts a save that is due, and returns when the next is.
func (f *File) Flush(now time.Time, snapshot func() State) time.Time {
	due := f.foldAt
	if !f.first.IsZero() {
		due = deadline.Earliest(f.last, f.first.Add(burstSaveDelay)).Add(f.delay)
	}
	if due.IsZero() || now.Before(due) {
		return due
	}
	if f.queue == nil {
		f.queue, f.done = make(chan save, 1), make(chan struct{})
		go func() {
			defer close(f.done)
			owed := false
			for s := range f.queue {
				// A later save has the records too, if this one fails.
				owed = owed || s.movedAside
				if f.write(s.State) && owed {
					owed = false
					f.journal.dropAside()
				}
			}
		}()
	}
	if len(f.queue) > 0 {
		return now.Add(f.delay) // The disk is behind.
	}
	s, records := snapshot(), 0
	for _, p := range s.Participants {
		records += 1 + len(p.Endpoints)
	}
	f.queue <- save{s, f.journal.moveAside()}
	f.first, f.foldAt, f.delay = time.Time{}, time.Time{}, shortestSaveDelay+time.Duration(records)*500*time.Microsecond
	return time.Time{}
}

// write reports whether it succeeded.
func (f *File) write(s State) bool {
	err := encode(&f.content, s)
	if err == nil {
		err = atomicfile.WriteUnsynced(f.path, f.content.Bytes(), 0o600)
	}
	if err != nil {
		f.fail(err)
		return false
	}
	f.problem.Store(nil)
	return true
}

func (f *File) fail(err error) {
	if f.problem.Swap(new(err.Error())) == nil {
		f.log.Warn().Err(err).Msg("cannot save the state, so a restart will be slower to withdraw what left; check --state-dir")
	}
}

// Problem returns why the last save failed, or "".
func (f *File) Problem() string {
	if problem := f.problem.Load(); problem != nil {
		return *problem
	}
	return ""
}

// Close saves the final state.
func (f *File) Close(final State) {
	if f.queue != nil {
		close(f.queue)
		<-f.done
	}
	if f.path != "" && f.write(final) {
		f.journal.drop()
	}
	f.journal.close()
}
