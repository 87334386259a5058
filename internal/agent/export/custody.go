package export

import (
	"encoding/binary"
	"time"

	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/agent/ledger"
	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/client"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Custody decides which clients of a Discovery Server this agent registers.
//
// A client may list several agents. Each serves it in full, so no match depends on any one of them. But the
// repository takes a participant from one agent only: the first that asks. The others stand by, and take
// over when that one falls silent or no longer hears the client.
type Custody struct {
	exporter *Exporter
	// orphaned reports whether the repository last said that a participant's agent is silent.
	orphaned func(rtps.GUIDPrefix) bool

	// held has the clients that this agent answers for, and asked those for which it awaits the repository's word.
	held, asked map[rtps.GUIDPrefix]bool
	// refused has those of them that the repository has since turned down.
	refused map[rtps.GUIDPrefix]bool
	// offered has those that it no longer hears, each with the end of the offer. That is zero while another agent still holds the client.
	offered map[rtps.GUIDPrefix]time.Time
	// terms counts, for each client that has had another holder, the holders before this agent.
	terms map[rtps.GUIDPrefix]uint32
	// rivals are the other agents that have held a client of this one.
	rivals map[string]bool
}

const (
	// offerWait is how long other agents have to take over a client, before it is withdrawn.
	offerWait = 1500 * time.Millisecond
	// storedWait is how often the repository's word is looked for.
	storedWait = 20 * time.Millisecond
	mostRivals = 64
)

// NewCustody makes an exporter ask the custody that it returns about each client.
func NewCustody(x *Exporter, orphaned func(rtps.GUIDPrefix) bool) *Custody {
	x.custody = &Custody{
		exporter: x, orphaned: orphaned, held: make(map[rtps.GUIDPrefix]bool), asked: make(map[rtps.GUIDPrefix]bool),
		refused: make(map[rtps.GUIDPrefix]bool), offered: make(map[rtps.GUIDPrefix]time.Time), terms: make(map[rtps.GUIDPrefix]uint32), rivals: make(map[string]bool),
	}
	return x.custody
}

// Holds reports whether this agent is the one that shows a client to stock applications. Two would confuse them.
func (c *Custody) Holds(prefix rtps.GUIDPrefix) bool { return c.held[prefix] }

// Term returns how many agents have held a client before this one.
func (c *Custody) Term(prefix rtps.GUIDPrefix) uint32 { return c.terms[prefix] }

func termOf(record topictree.Participant) uint32 {
	if content := reach.TermAnnex.Of(record.Data); len(content) == 4 {
		return binary.BigEndian.Uint32(content)
	}
	return 0
}

// stamp notes the term in a record, for the next holder.
func (c *Custody) stamp(record topictree.Participant) []byte {
	if term := c.terms[record.Prefix]; term > 0 {
		return reach.TermAnnex.In(record.Data, binary.BigEndian.AppendUint32(nil, term))
	}
	return record.Data
}

// rival returns the record that another agent has registered, or nil.
func (c *Custody) rival(prefix rtps.GUIDPrefix) *topictree.Participant {
	return c.exporter.ledger.Participant(ledger.Repository, prefix)
}

// wants reports whether this agent should register a client that it hears.
func (c *Custody) wants(prefix rtps.GUIDPrefix) bool {
	r := c.rival(prefix)
	return r == nil || c.orphaned(prefix) || reach.Of(r.Data).Has(reach.Unheard)
}

// consider takes a client whose endpoints are known, and reports whether to register it.
func (c *Custody) consider(prefix rtps.GUIDPrefix) bool {
	delete(c.offered, prefix)
	if r := c.rival(prefix); r != nil {
		c.terms[prefix] = termOf(*r) + 1
	}
	// Only a refusal ends a registration. The last holder's record lingers for a moment after a takeover.
	if registered := c.held[prefix] || c.asked[prefix]; !c.wants(prefix) && (!registered || c.refused[prefix]) {
		c.forget(prefix)
		c.standBy(c.rival(prefix).Agent)
		return false
	}
	if !c.held[prefix] {
		c.asked[prefix] = true
	}
	return true
}

func (c *Custody) forget(prefix rtps.GUIDPrefix) {
	delete(c.held, prefix)
	delete(c.asked, prefix)
	delete(c.refused, prefix)
}

// standBy asks for all records. The repository sends an agent only the counterparts of its own
// participants, and this one must show a client the same as the agent that holds it does.
func (c *Custody) standBy(rival string) {
	c.exporter.repo.AskEverything()
	if len(c.rivals) < mostRivals && rival != "" {
		c.rivals[rival] = true
	}
}

// Review follows what an update says of clients. It goes after the ledger has the update's changes.
func (c *Custody) Review(u client.Update) {
	for _, p := range u.Inherited.Participants {
		if term := termOf(p); term > 0 && c.exporter.apps[p.Prefix] != nil {
			c.terms[p.Prefix] = term + 1
		}
	}
	for _, p := range u.Changes.Participants {
		c.review(p.Prefix)
	}
	for _, guid := range u.Changes.Removed {
		if guid.IsParticipant() {
			c.review(guid.Prefix)
		}
	}
	for _, prefixes := range [][]rtps.GUIDPrefix{u.Orphaned, u.Attended} {
		for _, prefix := range prefixes {
			c.review(prefix)
		}
	}
	for _, r := range u.Refusals {
		if c.Contests(r) {
			c.refused[r.GUID.Prefix] = true
			c.standBy("")
			c.review(r.GUID.Prefix)
		}
	}
}

// Contests reports whether a refusal is only that of a client which another agent has registered first.
func (c *Custody) Contests(r client.Refusal) bool {
	p := c.exporter.apps[r.GUID.Prefix]
	return r.Temporary && r.GUID.IsParticipant() && p != nil && p.Client()
}

func (c *Custody) review(prefix rtps.GUIDPrefix) {
	x := c.exporter
	end, offered := c.offered[prefix]
	switch p, r := x.apps[prefix], c.rival(prefix); {
	case p != nil && p.Client():
		x.Export(p)
	case !offered:
	case r == nil && end.IsZero():
		delete(c.offered, prefix) // Its agent has withdrawn it.
	case r != nil && c.orphaned(prefix):
		c.offer(*r) // Nobody else would withdraw it.
	case r != nil:
		x.repo.Unregister(prefix)
		c.offered[prefix] = time.Time{}
	}
}

// Release takes a client that is gone, and reports whether it is withdrawn later. Silence
// is no evidence if the client still speaks to another agent, so those get a moment to say so.
func (c *Custody) Release(p *app.App, saidGoodbye bool) (later bool) {
	x, prefix := c.exporter, p.Record.Prefix
	held := c.held[prefix]
	defer delete(c.terms, prefix)
	c.forget(prefix)
	if c.rival(prefix) != nil {
		c.offered[prefix] = time.Time{}
		x.repo.Unregister(prefix)
		c.review(prefix)
	} else if held && !saidGoodbye && x.repo.Connected {
		c.offer(p.Record)
		x.ledger.Release(ledger.Stock, prefix.GUID(), c.offered[prefix])
		return true
	}
	return false
}

// offer registers a client as unheard, for a moment.
func (c *Custody) offer(record topictree.Participant) {
	note := reach.Read(record.Data)
	note.Reach |= reach.Unheard
	record.Data = note.In(record.Data)
	if _, err := c.exporter.repo.Register(c.exporter.registered(record)); err != nil {
		c.exporter.turn.Refuse(record.Prefix.GUID(), err)
	}
	c.offered[record.Prefix] = c.exporter.turn.Now.Add(offerWait)
}

// offers reports whether a client that is gone must stay registered for now.
func (c *Custody) offers(prefix rtps.GUIDPrefix) bool { return !c.offered[prefix].IsZero() }

// Flush ends the offers that nobody took, and notes which clients this agent now holds. It returns when to call again.
func (c *Custody) Flush() (next time.Time) {
	x := c.exporter
	for prefix, end := range c.offered {
		if end.IsZero() || x.turn.Now.Before(end) {
			next = deadline.Earliest(next, end)
			continue
		}
		delete(c.offered, prefix)
		if x.apps[prefix] == nil {
			x.repo.Unregister(prefix)
		}
	}
	for prefix := range c.asked {
		handle := x.repo.Handle(prefix)
		switch {
		case handle != nil && handle.Stored(), (x.repo.Lost || !x.repo.InUse()) && !c.outranked(x.apps[prefix].Record.Domain):
			c.forget(prefix)
			c.held[prefix] = true
		case x.repo.Connected:
			next = deadline.Earliest(next, x.turn.Now.Add(storedWait))
		}
	}
	return next
}

// outranked reports whether, with no repository to decide, a rival that is heard in the fallback comes first by its name.
func (c *Custody) outranked(domain uint32) bool {
	for name := range c.rivals {
		if name < c.exporter.name && c.exporter.bridge.Attends(topictree.Participant{Agent: name, Domain: domain}) {
			return true
		}
	}
	return false
}
