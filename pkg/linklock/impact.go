package linklock

import (
	"cmp"
	"maps"
	"slices"

	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Impact is what a request would do to a stage.
type Impact struct {
	StageID
	Min int
	// Remaining is how many providers would count after the request, and after the waiters ahead
	// of it. If there are Stranded users, it is the fewest that one of those would have.
	Remaining int
	// Providers are all the stage's, as they stand before the request.
	Providers []Provider
	// Holders are the drains that hold the rest.
	Holders []Drain
	// Waiters came first, and claim providers that would otherwise remain.
	Waiters []Request
	// Stranded lists some of the users that would lose a provider, and cannot use enough of the rest.
	Stranded []Stranded
	// Pending says that live agents have yet to confirm something, after which more may remain.
	Pending bool
}

// Stranded is a participant that a request would leave with too few providers.
type Stranded struct {
	Participant rtps.GUIDPrefix
	Agent       string
	Remaining   int
	// Provider is one that would count and that it cannot have, and Reason says why not.
	Provider rtps.GUIDPrefix
	Reason   string
}

// trial compares a stage as it is with what a request would make of it.
type trial struct {
	// before and after differ if the request changes the policies.
	before, after *look
	// hold is what the request takes, and ahead what the waiters ahead of it will.
	hold  topictree.Hold
	ahead holdIndex

	// kept has the endpoints of the providers that would count, by participant.
	kept    [][]*end
	pending bool
}

func (t *trial) impact() Impact {
	status := t.before.status()
	impact := Impact{StageID: t.before.stage.id(), Min: status.Min, Providers: status.Providers, Holders: status.Drains, Waiters: t.keep()}
	impact.Remaining = len(t.kept)
	if impact.Remaining >= impact.Min {
		impact.Stranded = t.stranded()
	}
	if len(impact.Stranded) > 0 {
		impact.Remaining = impact.Stranded[0].Remaining
	}
	impact.Pending = t.pending
	return impact
}

// keep finds the providers that would count, and returns the waiters that claim others.
func (t *trial) keep() []Request {
	kept, claims := multimap[rtps.GUIDPrefix, *end]{}, map[rtps.GUIDPrefix][]*Drain{}
	for _, x := range t.after.providers {
		if t.hold.Selects(x.p, x.e) {
			continue
		}
		provider, soon := t.after.standing(x, t.hold)
		t.pending = t.pending || soon
		if provider.Standing != Counted {
			continue
		}
		if waiters := t.ahead.holders(x.p, x.e); len(waiters) > 0 {
			claims[x.p.Prefix] = append(claims[x.p.Prefix], waiters...)
		} else {
			kept.add(x.p.Prefix, x)
		}
	}
	waiters := map[string]Request{}
	for prefix, claimants := range claims {
		for _, w := range claimants {
			if kept[prefix] == nil {
				waiters[w.ID] = w.Request
			}
		}
	}
	t.kept = byParticipant(kept)
	return inOrder(waiters)
}

func byParticipant(ends multimap[rtps.GUIDPrefix, *end]) (groups [][]*end) {
	for _, prefix := range slices.SortedFunc(maps.Keys(ends), rtps.GUIDPrefix.Compare) {
		groups = append(groups, ends[prefix])
	}
	return groups
}

// losers lists the endpoints of each user from which the request may take a provider.
func (t *trial) losers() [][]*end {
	users, loses := multimap[rtps.GUIDPrefix, *end]{}, map[rtps.GUIDPrefix]bool{}
	for _, x := range t.before.providers {
		taken := t.hold.Selects(x.p, x.e)
		if !taken && t.before == t.after {
			continue
		}
		for _, user := range t.before.users[x.e.Topic] {
			if !loses[user.p.Prefix] && user.p.Prefix != x.p.Prefix && !t.hold.Selects(user.p, user.e) {
				loses[user.p.Prefix] = (taken || t.after.meet(x, user, t.after.scopeOf(x.e.Topic)).obstacle != none) && t.before.link(x, user).possible()
			}
		}
	}
	for _, topic := range t.before.stage.Topics {
		for _, user := range t.before.users[topic] {
			if loses[user.p.Prefix] && !t.hold.Selects(user.p, user.e) {
				users.add(user.p.Prefix, user)
			}
		}
	}
	return byParticipant(users)
}

// stranded lists the users that would be worst off, the worst first.
func (t *trial) stranded() (list []Stranded) {
	needed := t.before.stage.Min
	for _, user := range t.losers() {
		s := Stranded{Participant: user[0].p.Prefix, Agent: user[0].p.Agent}
		least := mismatched + 1
		for i := 0; i < len(t.kept) && s.Remaining < needed; i++ {
			l, provider, own := t.serves(t.kept[i], user)
			if l.obstacle == none {
				s.Remaining++
			} else if l.obstacle < least {
				least, s.Provider, s.Reason = l.obstacle, provider.p.Prefix, l.explain(t.before.state.records, provider, own)
			}
		}
		if s.Remaining < needed {
			list, t.pending = append(list, s), t.pending || least == unconfirmed
		}
	}
	slices.SortStableFunc(list, func(a, b Stranded) int { return cmp.Compare(a.Remaining, b.Remaining) })
	return list[:min(len(list), maxNamed)]
}

// serves returns the best link between a provider and a user, with its ends. It must hold before and after
// the request, since agents take time to act on a new policy. If the two have no topic in common, nothing
// is in the way: the route says that its topics stand in for each other.
func (t *trial) serves(provider, user []*end) (best link, at, own *end) {
	for _, x := range provider {
		for _, y := range user {
			if x.e.Topic != y.e.Topic || x.p.Prefix == y.p.Prefix {
				continue
			}
			l := t.after.link(x, y)
			if l.obstacle == none && t.before != t.after {
				l = t.before.link(x, y)
			}
			if at == nil || l.obstacle < best.obstacle {
				best, at, own = l, x, y
			}
		}
	}
	return best, at, own
}
