package ledger

import (
	"time"

	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// account holds the claims on one participant and its endpoints.
type account struct {
	claims[topictree.Participant]
	endpoints map[rtps.EntityID]*claims[topictree.Endpoint]
	// forget is when the remembered claims end, or zero while they have no end.
	forget time.Time
	// remembering is set while there may be remembered claims.
	remembering bool
	// pinned keeps them past their end.
	pinned bool
	// aside keeps a participant out of the tree, whatever others say of it.
	aside bool
}

// record returns the version of the participant that belongs in the tree, or nil.
func (acc *account) record(stale bool) *topictree.Participant {
	if acc.aside && acc.by[Local] == nil && acc.by[Stock] == nil {
		return nil
	}
	// All the agents that serve a client go by the record of the one that registered it, so that a drain holds it at all or none.
	if heard, held := acc.by[Stock], acc.by[Repository]; heard != nil && held != nil && !acc.doubted && reach.IsClient(heard.Data) {
		return held
	}
	return acc.best(stale)
}

// Standing is who speaks for a participant.
type Standing struct {
	// Record is the version that counts, or would if it were not set aside. It is nil if there is none.
	Record *topictree.Participant
	// Heard says that this agent runs SDP with it.
	Heard bool
	// Repository and Mesh say that those vouch for it.
	Repository, Mesh bool
	// Unconfirmed says that some of its endpoints are only remembered.
	Unconfirmed bool
}

func (acc *account) standing(stale bool) Standing {
	s := Standing{
		Record: acc.best(stale), Heard: acc.by[Local] != nil || acc.by[Stock] != nil,
		Repository: acc.by[Repository] != nil && !acc.doubted, Mesh: acc.by[Mesh] != nil,
	}
	if acc.remembering {
		for _, c := range acc.endpoints {
			s.Unconfirmed = s.Unconfirmed || c.remembered(stale)
		}
	}
	return s
}
