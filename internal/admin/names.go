package admin

import (
	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/naming"
	"github.com/ttir-dds/ttir/internal/repo"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// namer adds applications' names to the answers about link locks, which know participants by GUID.
type namer struct {
	node  *repo.Node
	known map[string]described
}

type described struct{ name, host, agent rest.Name }

func (h controls) namer() namer { return namer{h.node, map[string]described{}} }

func (n namer) of(text string) described {
	d, known := n.known[text]
	if !known {
		guid, _ := rtps.ParseGUID(text) // The node wrote it.
		n.node.Read(func(state repo.State) {
			p, _ := state.Tree().Participant(guid.Prefix)
			d = described{rest.Name(state.Locks().Agents().NameOf(guid.Prefix)), rest.Name(naming.Of(p).Host), rest.Name(p.Agent)}
		})
		n.known[text] = d
	}
	return d
}

func (n namer) providers(providers []rest.Provider) {
	for i, p := range providers {
		providers[i].Name, providers[i].Host = n.of(p.GUID).name, n.of(p.GUID).host
	}
}

func (n namer) claim(r linklock.Request) rest.Claim {
	claim := claimOf(r)
	claim.Names = map[string]rest.Name{}
	for _, guid := range claim.Participants {
		if name := n.of(guid).name; name != "" {
			claim.Names[guid] = name
		}
	}
	return claim
}

func (n namer) drain(d linklock.Drain) rest.Drain {
	drain := drainOf(d)
	drain.Claim = n.claim(d.Request)
	return drain
}

func (n namer) impact(i linklock.Impact) rest.Impact {
	impact := impactOf(i)
	impact.Holders, impact.Waiters = convert(i.Holders, n.drain), convert(i.Waiters, n.claim)
	n.providers(impact.Providers)
	for j, s := range impact.Stranded {
		s.Name, s.Host, s.ProviderName = n.of(s.GUID).name, n.of(s.GUID).host, n.of(s.Provider).name
		impact.Stranded[j] = s
	}
	return impact
}

// found describes the participants that a drain's applications have at present.
func (n namer) found(d linklock.Drain) []rest.Found {
	return convert(d.Found, func(prefix rtps.GUIDPrefix) rest.Found {
		app := n.of(prefix.String())
		return rest.Found{Name: app.name, Host: app.host, GUID: prefix.String(), Agent: app.agent}
	})
}
