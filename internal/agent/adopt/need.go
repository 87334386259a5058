package adopt

import (
	"time"

	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/agent/ledger"
)

// need is what a participant that local applications see wants of this agent.
type need uint8

const (
	// attended: its own agent would tell of its departure.
	attended need = iota
	// unconfirmed: so it seems, but some endpoints are only remembered, and the participant knows whether it still has
	// them. Or it is a ward already, and the repository has only just returned.
	unconfirmed
	// unattended: nobody would tell.
	unattended
)

// evidence is what is known of a participant and its agent.
type evidence struct {
	ledger.Standing
	// connected says that the repository is in reach or only briefly gone, and orphaned that it does not hear the agent.
	connected, orphaned bool
	// meshed says that the agent is heard in the fallback.
	meshed bool
	// premature says that it is a ward, and the repository may have yet to notice that its agent is silent.
	// Releasing it now would start its lease again when it is adopted once more.
	premature bool
}

func (e evidence) need() need {
	switch {
	case e.Record == nil || e.Heard || !app.Adoptable(*e.Record):
		return attended
	case (!e.Repository || !e.connected || e.orphaned) && (!e.Mesh || !e.meshed):
		return unattended
	case e.Unconfirmed || e.premature && !e.meshed:
		return unconfirmed
	}
	return attended
}

// patience is how long a need must last before it is met. Most pass by themselves, as the
// repository elects a leader or the fallback starts, and each adoption costs one exchange of endpoints.
func (e evidence) patience() time.Duration {
	switch {
	case e.orphaned && !e.Mesh:
		return 0 // The repository has waited already.
	case e.Repository && !e.connected && !e.Mesh:
		return 1250 * time.Millisecond
	}
	return 750 * time.Millisecond
}

// vouched reports whether any source but memory still knows the participant.
func (e evidence) vouched() bool { return e.Repository || e.Mesh }
