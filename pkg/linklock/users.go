package linklock

import (
	"slices"

	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// A stage's users are the participants at the other end from its providers: its readers,
// unless its role is reader.

// usedBy reports whether an endpoint on one of the stage's topics uses it.
func (st *stage) usedBy(p topictree.Participant, e topictree.Endpoint) bool {
	return st.Role != roleOf(e) && st.route.covers(p)
}

func (t *routeTable) uses(p topictree.Participant, e topictree.Endpoint) bool {
	return slices.ContainsFunc(t.byTopic[e.Topic], func(st *stage) bool { return st.usedBy(p, e) })
}

// usersUnder lists the users from which a hold hides providers, some more than once.
// A held provider is often stopped, so touched names the stages that it had.
func (t *routeTable) usersUnder(hold topictree.Hold, touched []StageID) (users []topictree.Participant) {
	var topics []string
	for _, topic := range hold.Topics {
		topics = append(topics, topic.Name)
	}
	if len(hold.Participants)+len(hold.Agents) > 0 {
		for _, e := range t.records.held(hold) {
			topics = append(topics, e.Topic)
		}
		for _, id := range touched {
			topics = append(topics, t.topicsOf(id)...)
		}
	}
	for _, topic := range distinct(topics) {
		for p, e := range t.records.ends(topic) {
			if t.uses(p, e) && !hold.Selects(p, e) {
				users = append(users, p)
			}
		}
	}
	return users
}

// usersAt lists an agent's participants that use any stage.
func (t *routeTable) usersAt(agent string) (users []rtps.GUIDPrefix) {
	for p, e := range t.records.under(selector{agent: agent}) {
		if t.uses(p, e) {
			users = append(users, p.Prefix)
		}
	}
	return distinctPrefixes(users)
}

func prefixesOf(participants []topictree.Participant) (prefixes []rtps.GUIDPrefix) {
	for _, p := range participants {
		prefixes = append(prefixes, p.Prefix)
	}
	return distinctPrefixes(prefixes)
}

// agentsOf leaves out the gateways of stock participants, since each provider's own agent speaks to those.
func agentsOf(participants []topictree.Participant) (agents []string) {
	for _, p := range participants {
		if !p.External {
			agents = append(agents, p.Agent)
		}
	}
	return distinct(agents)
}

// Outliving returns, for PutDrain, the drains that gain an agent as an enforcer. Store them
// before that agent's records are removed for its silence, since its users may well run on.
func (s *State) Outliving(agent string) (changed []Drain) {
	if len(s.drains) == 0 || len(s.routes.usersAt(agent)) == 0 {
		return nil
	}
	for _, d := range inOrder(s.drains) {
		if !slices.Contains(d.Enforcers, agent) && slices.Contains(agentsOf(s.routes.usersUnder(d.Hold, d.Stages)), agent) {
			next := *d
			next.Enforcers = distinct(append(slices.Clone(d.Enforcers), agent))
			changed = append(changed, next)
		}
	}
	return changed
}
