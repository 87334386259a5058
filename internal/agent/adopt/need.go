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

const (
	// listedInOutage outlasts an election, a lost ZooKeeper session, and a fallback that is slow to start.
	listedInOutage = 20 * time.Second
	// listedOrphan lets a busy agent reconnect, and leaves time to adopt before the repository's default grace period ends.
	listedOrphan = 5 * time.Second
)

// patience is how long a need must last before it is met. Most pass by themselves, as the
// repository elects a leader or the fallback starts, and each adoption costs one exchange of endpoints.
//
// One that is no counterpart has no match to keep, and a ROS 2 node lists every other, so those wait longer.
func (e evidence) patience(counterpart bool) time.Duration {
	onlyListed := !counterpart && e.Repository && e.need() == unattended
	switch {
	case onlyListed && !e.connected:
		return listedInOutage
	case onlyListed:
		return listedOrphan
	case e.orphaned && !e.Mesh:
		return 0 // The repository has waited already.
	case e.Repository && !e.connected && !e.Mesh:
		return 1250 * time.Millisecond
	}
	return 750 * time.Millisecond
}

// vouched reports whether any source but memory still knows the participant.
func (e evidence) vouched() bool { return e.Repository || e.Mesh }
