package linklock

import (
	"cmp"
	"fmt"

	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/internal/naming"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// end is an endpoint on a stage, with its participant.
type end struct {
	p topictree.Participant
	e topictree.Endpoint

	// The rest is read when it is first needed. side stays nil if the endpoint's data is no announcement.
	side    *diagnose.Side
	decoded bool
	party   *reach.Party
}

func (x *end) reach() reach.Party {
	if x.party == nil {
		x.party = new(partyOf(x.p))
	}
	return *x.party
}

// stock reports whether it runs plain SDP, which the client of a Discovery Server does not.
func (x *end) stock() bool { return x.p.External && !x.reach().Has(reach.Client) }

// sideKey is equal for announcements that get the same verdicts.
type sideKey struct {
	// terms has the types, the partitions and the QoS.
	terms, typeInformation, typeObject string
	kind                               rtps.EntityID
	vendor                             rtps.VendorID
	release                            diagnose.Release
}

// decode returns what an endpoint announced. Those that announced alike share one Side.
func (k *linker) decode(x *end) *diagnose.Side {
	if x.decoded {
		return x.side
	}
	x.decoded = true
	data, err := rtps.ParseEndpoint(x.e.Data, x.e.Role)
	if err != nil {
		return nil
	}
	data.GUID, data.Topic, data.Type, data.Partitions = x.e.GUID, x.e.Topic, x.e.Type, x.e.Partitions
	side := diagnose.Side{EndpointData: data, Domain: x.p.Domain, Tag: reach.OwnTag(x.p.Tag), Vendor: x.p.Vendor}
	if owner, err := rtps.ParseParticipant(x.p.Data); err == nil {
		side.Release = diagnose.ReleaseOf(&owner)
	}
	key := sideKey{
		fmt.Sprintf("%d %q %q %q %#v", data.Role, data.Topic, data.Type, data.Partitions, data.QoS),
		string(data.TypeInformation), string(data.TypeObject), data.GUID.Entity & 0xff, side.Vendor, side.Release,
	}
	if k.sides[key] == nil {
		k.sides[key] = &side
	}
	x.side = k.sides[key]
	return x.side
}

// obstacle is what keeps a user from a provider, the least first.
type obstacle uint8

const (
	none obstacle = iota
	// The two can match, and a live agent or a silent one has yet to confirm that they have.
	unconfirmed
	unheard
	// A policy, confinement, or an agent with no bridge keeps them apart.
	outOfScope
	outOfReach
	unbridged
	mismatched
)

// link is how a provider and a user of one topic stand to each other.
type link struct {
	obstacle obstacle
	// doubt is set if only the applications know whether they match.
	doubt bool
	// detail is the finding behind a mismatch or a doubt, or the agent that is awaited.
	detail string
}

// possible reports whether data may be flowing.
func (l link) possible() bool { return l.obstacle <= unheard }

// explain says what is in the way, or in doubt.
func (l link) explain(rs records, provider, user *end) string {
	who := string(roleOf(user.e)) + " " + rs.describe(user.p)
	switch l.obstacle {
	case unconfirmed:
		return fmt.Sprintf("agent %q has yet to confirm its match with the %s", l.detail, who)
	case unheard:
		return fmt.Sprintf("agent %q is silent, and may not have matched it with the %s", l.detail, who)
	case outOfScope:
		return fmt.Sprintf("a policy on %q keeps it from the %s", provider.e.Topic, who)
	case outOfReach:
		return "confinement keeps it from the " + who
	case unbridged:
		return fmt.Sprintf("it cannot meet the %s, since one is a stock application and agent %q has no bridge", who, l.detail)
	case mismatched:
		return fmt.Sprintf("it does not match the %s: %s", who, l.detail)
	}
	return fmt.Sprintf("it may not match the %s: %s", who, l.detail)
}

func (rs records) describe(p topictree.Participant) string {
	place := p.Agent
	if p.External { // Its agent may be on any host.
		place = cmp.Or(naming.Of(p).Host, place)
	}
	return fmt.Sprintf("%s at %s", cmp.Or(rs.nameOf(p.Prefix), p.Prefix.String()), place)
}

// maxComparisons bounds the different pairs of announcements that one look at a stage compares. Further pairs are in doubt.
const maxComparisons = 20000

// linker judges links under one set of policies. It lasts for one look at a stage.
type linker struct {
	state   *State
	scopeOf func(topic string) topictree.Scope
	related map[[2]rtps.GUIDPrefix]bool
	spent   int

	sides    map[sideKey]*diagnose.Side
	verdicts map[[2]*diagnose.Side]link
}

func (k *linker) link(provider, user *end) link {
	scope := k.scopeOf(provider.e.Topic)
	if l := k.meet(provider, user, scope); l.obstacle != none {
		return l
	}
	l := k.compare(provider, user)
	if l.obstacle != none {
		return l
	}
	for _, pair := range [][2]*end{{user, provider}, {provider, user}} {
		if l.obstacle == unheard || !k.state.probations.unconfirmed(pair[0], pair[1]) {
			continue
		}
		l.obstacle, l.detail = unconfirmed, pair[0].p.Agent
		if !k.state.agents.live[l.detail] {
			l.obstacle = unheard
		}
	}
	return l
}

// meet says whether agents introduce two participants on a topic of some scope.
func (k *linker) meet(x, y *end, scope topictree.Scope) link {
	// Two stock applications meet by themselves.
	p, q, unaided := &x.p, &y.p, x.stock() && y.stock()
	exempt := p.Observer || q.Observer || unaided
	switch {
	case scope == topictree.ScopeHost && !exempt && !shareHost(x, y):
		return link{obstacle: outOfScope}
	case unaided:
	case x.stock() && k.state.agents.hosts[q.Agent].Unbridged && p.Agent != q.Agent:
		return link{obstacle: unbridged, detail: q.Agent}
	case y.stock() && k.state.agents.hosts[p.Agent].Unbridged && p.Agent != q.Agent:
		return link{obstacle: unbridged, detail: p.Agent}
	case !reach.Meet(x.reach(), y.reach()):
		return link{obstacle: outOfReach}
	case scope == topictree.ScopeRelated && !exempt && !k.areRelated(x, y):
		return link{obstacle: outOfScope}
	}
	return link{}
}

func shareHost(x, y *end) bool {
	p, q := &x.p, &y.p
	if a, b := x.reach(), y.reach(); (a.Reach | b.Reach).Has(reach.Client) {
		return reach.ClientSharesHost(a, b, p.Prefix, q.Prefix)
	}
	return p.Agent == q.Agent && p.External == q.External // To an agent, a stock participant is never one of its own.
}

// areRelated reports whether a topic of another scope connects two participants.
func (k *linker) areRelated(x, y *end) bool {
	p, q := &x.p, &y.p
	key, tree := [2]rtps.GUIDPrefix{p.Prefix, q.Prefix}, k.state.records.tree
	if related, known := k.related[key]; known || k.spent > maxComparisons {
		return related
	}
	if k.related == nil {
		k.related = map[[2]rtps.GUIDPrefix]bool{}
	}
	k.related[key], k.spent = false, k.spent+1+(tree.EndpointCount(p.Prefix)+tree.EndpointCount(q.Prefix))/32
	byTopic := multimap[string, *topictree.Endpoint]{}
	for e := range tree.EndpointsOf(p.Prefix) {
		byTopic.add(e.Topic, &e)
	}
	for e := range tree.EndpointsOf(q.Prefix) {
		for _, other := range byTopic[e.Topic] {
			scope := k.scopeOf(e.Topic)
			if other.Role != e.Role && scope != topictree.ScopeRelated && k.meet(x, y, scope).obstacle == none &&
				topictree.PartitionsMayMatch(e.Partitions, other.Partitions) {
				k.related[key] = true
				return true
			}
		}
	}
	return false
}

// compare gives the verdict of the two applications, as far as their announcements tell.
func (k *linker) compare(provider, user *end) link {
	pair := [2]*diagnose.Side{k.decode(provider), k.decode(user)}
	if l, known := k.verdicts[pair]; known {
		return l
	}
	cost := int(diagnose.Cost(diagnose.LoadOf(provider.e.Partitions), diagnose.LoadOf(user.e.Partitions)))
	spent := k.spent > maxComparisons
	// A client other than the agent may register no QoS at all.
	bare := pair[0] == nil || pair[1] == nil
	// Short lists of partitions cost no more to compare than to pass over.
	if cost > 1 || !bare {
		k.spent += cost
	}
	switch {
	case (bare && !spent || spent && cost == 1) && !topictree.PartitionsMayMatch(provider.e.Partitions, user.e.Partitions):
		return link{obstacle: mismatched, detail: "their partitions differ"}
	case spent:
		return link{doubt: true, detail: "the stage has too many pairs to compare them all"}
	case bare:
		return link{}
	case provider.e.Role == rtps.RoleReader:
		k.verdicts[pair] = linkOf(diagnose.Judge(*pair[1], *pair[0]))
	default:
		k.verdicts[pair] = linkOf(diagnose.Judge(*pair[0], *pair[1]))
	}
	return k.verdicts[pair]
}

func linkOf(verdict diagnose.Verdict) link {
	if verdict.Outcome == diagnose.Compatible {
		return link{}
	}
	l := link{doubt: verdict.Outcome == diagnose.Undecided}
	if !l.doubt {
		l.obstacle = mismatched
	}
	for _, finding := range verdict.Findings {
		if finding.Outcome == verdict.Outcome && l.detail == "" {
			l.detail = finding.String()
		}
	}
	return l
}
