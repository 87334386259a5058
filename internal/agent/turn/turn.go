// Package turn gives the parts of an agent the time of its loop's current turn, and its logs.
package turn

import (
	"time"

	"github.com/rs/zerolog"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Turn is the same for all parts. Only the loop's goroutine may use it.
type Turn struct {
	// Now is read once for each turn, by the loop.
	Now time.Time
	// Start is the time of the first turn.
	Start time.Time
	Log   zerolog.Logger
	// Noisy is the log for what the network can cause at any rate.
	Noisy zerolog.Logger
	// Refused counts records.
	Refused uint64
	// NameOf returns the name of a participant's application, or "".
	NameOf func(rtps.GUIDPrefix) string
}

// New returns the first turn.
func New(now time.Time, log zerolog.Logger) *Turn {
	return &Turn{
		Now: now, Start: now, Log: log, Noisy: log.Sample(&zerolog.BurstSampler{Burst: 20, Period: 10 * time.Second}),
		NameOf: func(rtps.GUIDPrefix) string { return "" },
	}
}

// App adds the name of a participant's application to a line of the log, if the line is written and there is one.
func (t *Turn) App(prefix rtps.GUIDPrefix) func(*zerolog.Event) {
	return func(e *zerolog.Event) {
		if name := t.NameOf(prefix); name != "" {
			e.Str("app", name)
		}
	}
}

// Refuse counts and logs a record that cannot be taken.
func (t *Turn) Refuse(guid rtps.GUID, err error) {
	t.Refused++
	t.Noisy.Warn().Func(t.App(guid.Prefix)).Stringer("guid", guid).Err(err).Msg("refused a record; the others are unaffected")
}
