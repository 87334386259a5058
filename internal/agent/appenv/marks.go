package appenv

import (
	"bytes"

	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Marks are what the agent's settings leave in a participant's announcement, so
// that any agent that hears it knows how it was set up.
type Marks struct {
	// Present is false for a stock participant, and for one with an earlier release's settings.
	Present bool
	// Reach is what the participant's own settings ask for, as far as the announcement tells.
	Reach reach.Reach
	// Unsettled says that ROS 2 may have confined the participant without leaving a
	// mark. It then calls the well-known ports of 127.0.0.1.
	Unsettled bool
	// Assumed are the flags of Reach that rest only on the range LOCALHOST as it was when
	// the settings were made. They are dropped if an Unsettled participant does not call.
	Assumed reach.Reach
	// InDataGroup says that the participant listens to its domain's [DataGroup], and may send to it.
	InDataGroup bool
}

// ConfinementIndex is the participant index up to which a managed Cyclone DDS
// application calls its peers. ROS 2 by itself stops at 32.
const ConfinementIndex = 40

// IsNode reports whether a participant is a ROS 2 node's, by the user data that every rmw gives it.
func IsNode(d *rtps.ParticipantData) bool { return bytes.Contains(d.UserData, []byte("enclave=")) }

// IgnoresAll reports whether a ROS 2 node on Fast DDS is known to have the range OFF. It then answers nobody, as it should.
func IgnoresAll(d *rtps.ParticipantData) bool {
	return d.Vendor == rtps.VendorFastDDS && IsNode(d) && currentFastFlags(d).has(nodeOff)
}

// MarksOf reads an announcement, whose vendor must be set.
func MarksOf(d *rtps.ParticipantData) Marks {
	switch d.Vendor {
	case rtps.VendorCyclone:
		return cycloneMarks(d)
	case rtps.VendorFastDDS:
		return fastMarks(d)
	}
	return Marks{}
}
