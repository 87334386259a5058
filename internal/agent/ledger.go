package agent

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// account holds the claims on one participant and its endpoints.
type account struct {
	claims[topictree.Participant]
	endpoints map[rtps.EntityID]*claims[topictree.Endpoint]
	// forget is when the remembered claims end, or zero while they have no end.
	forget time.Time
}

// ledger keeps a record in the tree for as long as any source vouches for it.
type ledger struct {
	tree     *topictree.Tree
	accounts map[rtps.GUIDPrefix]*account
	due      time.Time // no later than any account's forget
	changed  bool
	// stale is set while the repository is away, and trustAt is when doubt ends after its return.
	stale   bool
	trustAt time.Time
}

func newLedger(tree *topictree.Tree) *ledger {
	return &ledger{tree: tree, accounts: make(map[rtps.GUIDPrefix]*account)}
}

// participant returns one source's version of a participant, or nil.
func (l *ledger) participant(s source, prefix rtps.GUIDPrefix) *topictree.Participant {
	if acc := l.accounts[prefix]; acc != nil {
		return acc.by[s]
	}
	return nil
}

// agentOf returns the agent of a managed participant, as far as a trusted source has told.
func (l *ledger) agentOf(prefix rtps.GUIDPrefix) (name string, known bool) {
	for _, s := range []source{sourceLocal, sourceRepository} {
		if p := l.participant(s, prefix); p != nil && !p.External {
			return p.Agent, true
		}
	}
	return "", false
}

// isManaged reports whether any source knows a participant as some agent's own.
func (l *ledger) isManaged(prefix rtps.GUIDPrefix) bool {
	acc := l.accounts[prefix]
	return acc != nil && slices.ContainsFunc(acc.by[:], func(p *topictree.Participant) bool { return p != nil && !p.External })
}

// endpoints returns what one source vouches for of a participant's endpoints.
func (l *ledger) endpoints(s source, prefix rtps.GUIDPrefix) []topictree.Endpoint {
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

func (l *ledger) vouchParticipant(s source, record topictree.Participant) error {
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
	if !first {
		l.changed = true
		return l.tree.PutParticipant(*acc.best(l.stale))
	}
	l.reconcile(record.Prefix, acc)
	return nil
}

func (l *ledger) vouchEndpoint(s source, record topictree.Endpoint) error {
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
func (l *ledger) edit(guid rtps.GUID, participant func(*claims[topictree.Participant]), endpoint func(*claims[topictree.Endpoint])) {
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

// retract ends a source's claim on an endpoint, or on a participant and its endpoints.
func (l *ledger) retract(s source, guid rtps.GUID) {
	l.edit(guid,
		func(c *claims[topictree.Participant]) { c.set(s, nil) },
		func(c *claims[topictree.Endpoint]) { c.set(s, nil) })
}

// doubt acts on evidence, fresher than the repository's, that a record left.
func (l *ledger) doubt(guid rtps.GUID) {
	l.edit(guid, (*claims[topictree.Participant]).doubt, (*claims[topictree.Endpoint]).doubt)
}

// participantsOf lists an agent's own participants in a domain, as last known without the mesh.
func (l *ledger) participantsOf(agent string, domain uint32) []rtps.GUIDPrefix {
	var prefixes []rtps.GUIDPrefix
	for prefix, acc := range l.accounts {
		if p := cmp.Or(acc.by[sourceRepository], acc.by[sourceMemory]); p != nil && p.Agent == agent && p.Domain == domain && !p.External {
			prefixes = append(prefixes, prefix)
		}
	}
	return prefixes
}

// second makes a source vouch for the repository's version of a record. It reports false if there is none.
func (l *ledger) second(s source, guid rtps.GUID) bool {
	acc := l.accounts[guid.Prefix]
	if acc == nil {
		return false
	}
	if p := acc.by[sourceRepository]; guid.IsParticipant() {
		return p != nil && l.vouchParticipant(s, *p) == nil
	}
	c := acc.endpoints[guid.Entity]
	return c != nil && c.by[sourceRepository] != nil && l.vouchEndpoint(s, *c.by[sourceRepository]) == nil
}

// setRepositoryStale says whether the repository's claims may be out of date.
func (l *ledger) setRepositoryStale(stale bool) {
	if stale == l.stale {
		return
	}
	l.stale, l.trustAt = stale, time.Time{}
	for prefix, acc := range l.accounts {
		if acc.by[sourceMesh] != nil {
			l.reconcile(prefix, acc)
		}
	}
}

// trustRepository ends all doubt, after a resynchronisation has removed what really left.
func (l *ledger) trustRepository() {
	for prefix, acc := range l.accounts {
		doubted := acc.doubted
		for _, c := range acc.endpoints {
			doubted, c.doubted = doubted || c.doubted, false
		}
		if acc.doubted = false; doubted {
			l.reconcile(prefix, acc)
		}
	}
}

// release turns a source's claims into remembered ones, which last until the given
// time or until another source speaks of the record.
func (l *ledger) release(s source, guid rtps.GUID, until time.Time) {
	l.edit(guid,
		func(c *claims[topictree.Participant]) { c.release(s) },
		func(c *claims[topictree.Endpoint]) { c.release(s) })
	if acc := l.accounts[guid.Prefix]; acc != nil {
		acc.forget, l.due = until, sooner(l.due, until)
	}
}

// releaseMesh releases all that the mesh of one domain vouches for.
func (l *ledger) releaseMesh(domain uint32, until time.Time) {
	for prefix, acc := range l.accounts {
		if p := acc.by[sourceMesh]; p != nil && p.Domain == domain {
			l.release(sourceMesh, prefix.GUID(), until)
		}
	}
}

// forgetBy sets an end to the remembered claims that have none.
func (l *ledger) forgetBy(at time.Time) {
	for _, acc := range l.accounts {
		if acc.forget.IsZero() {
			acc.forget, l.due = at, sooner(l.due, at)
		}
	}
}

// expire drops the remembered claims whose time has come, and returns the next such time.
func (l *ledger) expire(now time.Time) time.Time {
	if !l.trustAt.IsZero() && !now.Before(l.trustAt) {
		l.trustAt = time.Time{}
		l.trustRepository()
	}
	if l.due.IsZero() || now.Before(l.due) {
		return sooner(l.due, l.trustAt)
	}
	l.due = time.Time{}
	for prefix, acc := range l.accounts {
		if !acc.forget.IsZero() && !now.Before(acc.forget) {
			acc.forget = time.Time{}
			l.retract(sourceMemory, prefix.GUID())
		}
		l.due = sooner(l.due, acc.forget)
	}
	return sooner(l.due, l.trustAt)
}

// takeChanged reports whether the tree may have changed since the last call.
func (l *ledger) takeChanged() bool {
	changed := l.changed
	l.changed = false
	return changed
}

// reconcile makes the tree agree with the claims on a participant and its endpoints.
func (l *ledger) reconcile(prefix rtps.GUIDPrefix, acc *account) {
	l.changed = true
	if best := acc.best(l.stale); best != nil {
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

func (l *ledger) reconcileEndpoint(guid rtps.GUID, acc *account, c *claims[topictree.Endpoint]) error {
	l.changed = true
	best := c.best(l.stale)
	if acc.by[sourceLocal] != nil {
		best = c.by[sourceLocal]
	}
	if c.empty() {
		delete(acc.endpoints, guid.Entity)
	}
	if best == nil || acc.best(l.stale) == nil {
		l.tree.Remove(guid)
		return nil
	}
	return l.tree.PutEndpoint(*best)
}
