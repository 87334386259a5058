package reach

import "github.com/ttir-dds/ttir/pkg/rtps"

// Party is what counts of a participant's record.
type Party struct {
	Reach
	// Agent is empty for a stock participant in the tree of the agent that hears it.
	Agent string
	Stock bool
}

// Meet reports whether confinement lets two participants be introduced.
func Meet(a, b Party) bool {
	if !(a.Reach | b.Reach).Has(Confined) {
		return true
	}
	return a.admits(b) && b.admits(a) && (a.Agent == b.Agent || a.heardHere() || b.heardHere())
}

// ClientSharesHost reports whether two participants run on one host, of which at least one is a client. The
// agent does not tell, since it serves the clients of many hosts. Fast DDS starts a prefix with its host's number.
func ClientSharesHost(a, b Party, ofA, ofB rtps.GUIDPrefix) bool {
	if a.Has(Client) && b.Has(Client) {
		return [4]byte(ofA[:]) == [4]byte(ofB[:])
	}
	return a.Agent == b.Agent && a.Stock != b.Stock && (a.Reach | b.Reach).Has(Resident)
}

func (p Party) heardHere() bool { return p.Stock && p.Agent == "" }

// admits keeps a confined participant from the stock ones that its agent hears on the network.
func (p Party) admits(other Party) bool {
	return !p.Has(Confined) || !other.Stock || other.Has(Resident)
}
