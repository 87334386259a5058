// Package reach says how far a participant's own settings let its discovery go.
//
// The agent that hears a participant works that out, and notes it as one more
// parameter of the announcement in its record. The note therefore needs no field in
// any stored or transmitted format, and earlier releases pass it on unread.
package reach

import "time"

// Reach is a set of the flags below. Zero is a participant that would multicast, and calls nobody.
type Reach uint16

// The values are stored.
const (
	// Confined marks a participant that would not multicast beyond its host. Its
	// agent introduces it to nobody that another agent speaks for.
	Confined Reach = 1 << iota
	// CallsOwnHost marks one that also announces itself to the well-known ports of its own host.
	CallsOwnHost
	// CallsOthers marks one that has other hosts among its own peers.
	CallsOthers
	// Resident marks a stock participant that runs on the host of the agent that heard it.
	Resident
	// Provisional marks one that counts as confined until its agent knows. Only that agent's own state has it.
	Provisional
	// Client marks a client of a Fast DDS Discovery Server. It listens to nobody but the agents that serve it.
	Client
	// Unheard marks a client that its agent is about to withdraw, so that one which still hears it may take it over.
	Unheard
)

// LocalhostRange is the reach of a ROS 2 node whose discovery range is LOCALHOST.
const LocalhostRange = Confined | CallsOwnHost

// Has reports whether any of the flags is set.
func (r Reach) Has(flags Reach) bool { return r&flags != 0 }

// IsClient reports whether an announcement's note marks a client of a Discovery Server.
func IsClient(announcement []byte) bool { return Of(announcement).Has(Client) }

// ClientGrace is how long a client is kept when every agent that served it is silent. Nobody else
// can ask a client whether it lives, so a shorter time would part live pairs in a long outage.
const ClientGrace = 5 * time.Minute
