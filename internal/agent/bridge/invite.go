package bridge

import (
	"net/netip"
	"time"

	"github.com/ttir-dds/ttir/internal/agent/ledger"
	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// invitation repeats the agent's announcement to a stock participant on another segment.
type invitation struct {
	at   time.Time
	wait time.Duration
}

// Invite makes contact with a stock participant that only the repository has told
// of, since it has to be shown this agent's applications.
func (b *Bridge) Invite(p topictree.Participant) {
	if d := b.Domains[p.Domain]; d != nil && b.config.Apps[p.Prefix] == nil && d.invited[p.Prefix] == nil && !reach.Of(p.Data).Has(reach.Confined|reach.Client) {
		d.invited[p.Prefix] = &invitation{at: b.turn.Now, wait: 250 * time.Millisecond}
	}
}

// sendInvitations sends those that are due, and returns when the next is.
func (d *Domain) sendInvitations() (next time.Time) {
	const longestWait, mostLocators = 30 * time.Second, 8
	for prefix, i := range d.invited {
		record := d.config.Ledger.Participant(ledger.Repository, prefix)
		if record == nil || d.config.Apps[prefix] != nil {
			delete(d.invited, prefix)
			continue
		}
		if !d.turn.Now.Before(i.at) {
			i.at, i.wait = d.turn.Now.Add(i.wait), min(2*i.wait, longestWait)
			data, _ := rtps.ParseParticipant(record.Data) // with no locators nothing is sent
			for _, l := range data.MetatrafficUnicast[:min(len(data.MetatrafficUnicast), mostLocators)] {
				if to, ok := l.UDP(); ok && to.Addr().IsGlobalUnicast() {
					d.unicast.Send(to, d.Mesh.Announcement())
					if port := reach.Read(record.Data).AnnouncingPort; port != 0 {
						d.unicast.Send(netip.AddrPortFrom(to.Addr(), port), d.Mesh.Announcement())
					}
				}
			}
		}
		next = deadline.Earliest(next, i.at)
	}
	return next
}
