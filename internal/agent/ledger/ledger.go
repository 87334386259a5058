// Package ledger keeps a record in the topic tree for as long as any source vouches for it.
package ledger

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Grace is how long a record is kept when its source lets go of it without saying
// that it left. It matches the repository's default.
const Grace = 15 * time.Second

// Ledger holds what each source claims, and is the only writer of its tree's records.
type Ledger struct {
	tree     *topictree.Tree
	accounts map[rtps.GUIDPrefix]*account
	due      time.Time // no later than any account's forget
	changed  Change
	entered  []rtps.GUID // see TakeEntered
	// stale is set while the repository is away, and trustAt is when doubt ends after its return.
	stale   bool
	trustAt time.Time
}

// New returns an empty ledger that fills a tree.
func New(tree *topictree.Tree) *Ledger {
	return &Ledger{tree: tree, accounts: make(map[rtps.GUIDPrefix]*account)}
}

// Participant returns one source's version of a participant, or nil.
func (l *Ledger) Participant(s Source, prefix rtps.GUIDPrefix) *topictree.Participant {
	if acc := l.accounts[prefix]; acc != nil {
		return acc.by[s]
	}
	return nil
}

// AgentOf returns the agent of a managed participant, as far as a trusted source has told.
func (l *Ledger) AgentOf(prefix rtps.GUIDPrefix) (name string, known bool) {
	for _, s := range []Source{Local, Repository} {
		if p := l.Participant(s, prefix); p != nil && !p.External {
			return p.Agent, true
		}
	}
	return "", false
}

// IsManaged reports whether any source knows a participant as some agent's own.
func (l *Ledger) IsManaged(prefix rtps.GUIDPrefix) bool {
	acc := l.accounts[prefix]
	return acc != nil && slices.ContainsFunc(acc.by[:], func(p *topictree.Participant) bool { return p != nil && !p.External })
}

// Endpoints returns what one source vouches for of a participant's endpoints.
func (l *Ledger) Endpoints(s Source, prefix rtps.GUIDPrefix) []topictree.Endpoint {
	var records []topictree.Endpoint
	if acc := l.accounts[prefix]; acc != nil {
		for _, c := range acc.endpoints {
			if c.by[s] != nil {
				records = append(records, *c.by[s])
			}
		}
	}
	return records
}

// VouchParticipant sets a source's version of a participant.
func (l *Ledger) VouchParticipant(s Source, record topictree.Participant) error {
	if err := record.Validate(); err != nil {
		return err
	}
	acc := l.accounts[record.Prefix]
	if acc == nil {
		acc = &account{endpoints: make(map[rtps.EntityID]*claims[topictree.Endpoint])}
		l.accounts[record.Prefix] = acc
	}
	first := acc.by[s] == nil || acc.doubted
	acc.set(s, &record)
	acc.remembering = acc.remembering || s == Memory
	if !first && acc.entered {
		l.changed = Revised
		return l.tree.PutParticipant(*acc.record(l.stale))
	}
	l.reconcile(record.Prefix, acc)
	return nil
}

// VouchEndpoint sets a source's version of an endpoint, whose participant must be known.
func (l *Ledger) VouchEndpoint(s Source, record topictree.Endpoint) error {
	acc := l.accounts[record.GUID.Prefix]
	if acc == nil {
		return fmt.Errorf("its participant %v is unknown", record.GUID.Prefix)
	}
	if err := record.Validate(); err != nil {
		return err
	}
	c := acc.endpoints[record.GUID.Entity]
	if c == nil {
		c = new(claims[topictree.Endpoint])
		acc.endpoints[record.GUID.Entity] = c
	}
	c.set(s, &record)
	return l.reconcileEndpoint(record.GUID, acc, c)
}

// edit applies a change to the claims on an endpoint, or on a participant and its endpoints.
func (l *Ledger) edit(guid rtps.GUID, participant func(*claims[topictree.Participant]), endpoint func(*claims[topictree.Endpoint])) {
	acc := l.accounts[guid.Prefix]
	switch {
	case acc == nil:
	case guid.IsParticipant():
		participant(&acc.claims)
		for _, c := range acc.endpoints {
			endpoint(c)
		}
		l.reconcile(guid.Prefix, acc)
	case acc.endpoints[guid.Entity] != nil:
		endpoint(acc.endpoints[guid.Entity])
		_ = l.reconcileEndpoint(guid, acc, acc.endpoints[guid.Entity]) // it adds no record, so no limit can be met
	}
}

// Retract ends a source's claim on an endpoint, or on a participant and its endpoints.
func (l *Ledger) Retract(s Source, guid rtps.GUID) {
	l.edit(guid,
		func(c *claims[topictree.Participant]) { c.set(s, nil) },
		func(c *claims[topictree.Endpoint]) { c.set(s, nil) })
}

// Doubt acts on evidence, fresher than the repository's, that a record left.
func (l *Ledger) Doubt(guid rtps.GUID) {
	l.edit(guid, (*claims[topictree.Participant]).doubt, (*claims[topictree.Endpoint]).doubt)
}

// ParticipantsOf lists an agent's own participants in a domain, as last known without the mesh.
func (l *Ledger) ParticipantsOf(agent string, domain uint32) []rtps.GUIDPrefix {
	var prefixes []rtps.GUIDPrefix
	for prefix, acc := range l.accounts {
		if p := cmp.Or(acc.by[Repository], acc.by[Memory]); p != nil && p.Agent == agent && p.Domain == domain && !p.External {
			prefixes = append(prefixes, prefix)
		}
	}
	return prefixes
}

// Second makes a source vouch for the repository's version of a record. It reports false if there is none.
func (l *Ledger) Second(s Source, guid rtps.GUID) bool {
	acc := l.accounts[guid.Prefix]
	if acc == nil {
		return false
	}
	if p := acc.by[Repository]; guid.IsParticipant() {
		return p != nil && l.VouchParticipant(s, *p) == nil
	}
	c := acc.endpoints[guid.Entity]
	return c != nil && c.by[Repository] != nil && l.VouchEndpoint(s, *c.by[Repository]) == nil
}

// SetRepositoryStale says whether the repository's claims may be out of date.
func (l *Ledger) SetRepositoryStale(stale bool) {
	if stale == l.stale {
		return
	}
	l.stale, l.trustAt = stale, time.Time{}
	for prefix, acc := range l.accounts {
		if acc.by[Mesh] != nil {
			l.reconcile(prefix, acc)
		}
	}
}

// TrustRepositoryAt sets when all doubt of a repository that has returned ends.
func (l *Ledger) TrustRepositoryAt(at time.Time) { l.trustAt = at }

// trustRepository ends all doubt, after a resynchronisation has removed what really left.
func (l *Ledger) trustRepository() {
	for prefix, acc := range l.accounts {
		doubted := acc.doubted
		for _, c := range acc.endpoints {
			doubted, c.doubted = doubted || c.doubted, false
		}
		acc.doubted = false
		if doubted {
			l.reconcile(prefix, acc)
		}
	}
}

// Release turns a source's claims into remembered ones, which last until the given
// time or until another source speaks of the record.
func (l *Ledger) Release(s Source, guid rtps.GUID, until time.Time) {
	l.edit(guid,
		func(c *claims[topictree.Participant]) { c.release(s) },
		func(c *claims[topictree.Endpoint]) { c.release(s) })
	if acc := l.accounts[guid.Prefix]; acc != nil {
		acc.remembering = true
		acc.forget, l.due = until, deadline.Earliest(l.due, until)
	}
}

// ReleaseMesh releases all that the mesh of one domain vouches for.
func (l *Ledger) ReleaseMesh(domain uint32, until time.Time) {
	for prefix, acc := range l.accounts {
		if p := acc.by[Mesh]; p != nil && p.Domain == domain {
			l.Release(Mesh, prefix.GUID(), until)
		}
	}
}

// StandingOf says who speaks for a participant.
func (l *Ledger) StandingOf(prefix rtps.GUIDPrefix) Standing {
	if acc := l.accounts[prefix]; acc != nil {
		return acc.standing(l.stale)
	}
	return Standing{}
}

// Remembered reports whether only memory vouches for a record.
func (l *Ledger) Remembered(guid rtps.GUID) bool {
	acc := l.accounts[guid.Prefix]
	switch {
	case acc == nil:
		return false
	case guid.IsParticipant():
		return acc.remembered(l.stale)
	}
	c := acc.endpoints[guid.Entity]
	return c != nil && c.remembered(l.stale)
}

// Pin keeps what is remembered of a participant past its end, until [Ledger.Unpin].
func (l *Ledger) Pin(prefix rtps.GUIDPrefix) {
	if acc := l.accounts[prefix]; acc != nil {
		acc.pinned = true
	}
}

// Unpin gives what is remembered of a pinned participant an end, unless it has an earlier one.
func (l *Ledger) Unpin(prefix rtps.GUIDPrefix, until time.Time) {
	if acc := l.accounts[prefix]; acc != nil && acc.pinned {
		acc.pinned, acc.forget, l.due = false, deadline.Earliest(acc.forget, until), deadline.Earliest(l.due, until)
	}
}

// Prolong is [Ledger.Unpin], but also replaces an earlier end.
func (l *Ledger) Prolong(prefix rtps.GUIDPrefix, until time.Time) {
	if acc := l.accounts[prefix]; acc != nil && acc.pinned {
		acc.forget = until
		l.Unpin(prefix, until)
	}
}

// SetAside keeps a participant that does not answer out of the tree, or lets it back in. All claims on it stay.
func (l *Ledger) SetAside(prefix rtps.GUIDPrefix, aside bool) {
	if acc := l.accounts[prefix]; acc != nil && acc.aside != aside {
		acc.aside = aside
		l.reconcile(prefix, acc)
	}
}

// Entities lists a participant's endpoints that any source claims.
func (l *Ledger) Entities(prefix rtps.GUIDPrefix) []rtps.EntityID {
	if acc := l.accounts[prefix]; acc != nil {
		return slices.Collect(maps.Keys(acc.endpoints))
	}
	return nil
}

// ForgetBy sets an end to the remembered claims that have none.
func (l *Ledger) ForgetBy(at time.Time) {
	for _, acc := range l.accounts {
		if acc.forget.IsZero() {
			acc.forget, l.due = at, deadline.Earliest(l.due, at)
		}
	}
}

// Expire drops the remembered claims whose time has come, and returns the next such time.
func (l *Ledger) Expire(now time.Time) time.Time {
	if !l.trustAt.IsZero() && !now.Before(l.trustAt) {
		l.trustAt = time.Time{}
		l.trustRepository()
	}
	if l.due.IsZero() || now.Before(l.due) {
		return deadline.Earliest(l.due, l.trustAt)
	}
	l.due = time.Time{}
	for prefix, acc := range l.accounts {
		if !acc.forget.IsZero() && !now.Before(acc.forget) {
			acc.forget = time.Time{}
			if !acc.pinned {
				acc.remembering = false
				l.Retract(Memory, prefix.GUID())
			}
		}
		l.due = deadline.Earliest(l.due, acc.forget)
	}
	return deadline.Earliest(l.due, l.trustAt)
}

// Change is the most that may have happened to the tree.
type Change uint8

const (
	// Unchanged is nothing.
	Unchanged Change = iota
	// Grown is that records came which it did not have.
	Grown
	// Revised is that one which it had changed or left.
	Revised
)

// TakeChanged reports how the tree may have changed since the last call.
func (l *Ledger) TakeChanged() Change {
	changed := l.changed
	l.changed = Unchanged
	return changed
}

// TakeEntered returns the records that have come into the tree since the last call. They may have left again.
func (l *Ledger) TakeEntered() []rtps.GUID {
	entered := l.entered
	l.entered = nil
	return entered
}

func (l *Ledger) enter(guid rtps.GUID, entered *bool, now bool) {
	l.changed = max(l.changed, Grown)
	if *entered {
		l.changed = Revised
	} else if now {
		l.entered = append(l.entered, guid)
	}
	*entered = now
}

// reconcile makes the tree agree with the claims on a participant and its endpoints.
func (l *Ledger) reconcile(prefix rtps.GUIDPrefix, acc *account) {
	best := acc.record(l.stale)
	l.enter(prefix.GUID(), &acc.entered, best != nil)
	if best != nil {
		_ = l.tree.PutParticipant(*best) // validated when it was vouched for
	} else {
		l.tree.Remove(prefix.GUID())
	}
	for id, c := range acc.endpoints {
		_ = l.reconcileEndpoint(rtps.GUID{Prefix: prefix, Entity: id}, acc, c) // a refusal was reported when it was vouched for
	}
	if acc.empty() {
		delete(l.accounts, prefix)
	}
}

func (l *Ledger) reconcileEndpoint(guid rtps.GUID, acc *account, c *claims[topictree.Endpoint]) error {
	best := c.best(l.stale)
	if acc.by[Local] != nil {
		best = c.by[Local]
	}
	if c.empty() {
		delete(acc.endpoints, guid.Entity)
	}
	l.enter(guid, &c.entered, best != nil && acc.entered)
	if !c.entered {
		l.tree.Remove(guid)
		return nil
	}
	return l.tree.PutEndpoint(*best)
}
