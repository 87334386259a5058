package clients

import (
	"golang.org/x/time/rate"

	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/agent/appenv"
	"github.com/ttir-dds/ttir/internal/agent/bridge"
	"github.com/ttir-dds/ttir/internal/agent/identity"
	"github.com/ttir-dds/ttir/internal/appname"
	"github.com/ttir-dds/ttir/internal/fastdds"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// gate decides who becomes a client, and in which domain.
type gate struct {
	config     Config
	side       *app.Side
	admissions *rate.Limiter
	// explained has those whose refusal was logged. They call twice a second.
	explained map[rtps.GUIDPrefix]bool
}

const mostExplained = 1024

func newGate(c Config, side *app.Side) *gate {
	return &gate{config: c, side: side, admissions: bridge.NewAdmissions(), explained: make(map[rtps.GUIDPrefix]bool)}
}

func (g *gate) admit(d *rtps.ParticipantData) bool {
	c := g.config
	if known := c.Apps[d.Prefix]; known != nil && known.Side != g.side || identity.IsAgent(d.Prefix) || c.Ledger.IsManaged(d.Prefix) {
		return false
	}
	if problem := problemOf(d); problem != "" {
		g.explain(d, problem)
		return false
	}
	if !g.admissions.AllowN(c.Turn.Now, 1) {
		c.Turn.Refused++
		return false
	}
	domain, known := g.domainOf(d)
	if !known {
		c.Turn.Noisy.Warn().Stringer("participant", d.Prefix).
			Msgf("a client announces no domain and uses no well-known port, so it is taken to be in domain 0; --%s puts all clients into one", DomainFlag)
	}
	d.Domain = domain
	return true
}

func (g *gate) domainOf(d *rtps.ParticipantData) (domain uint32, known bool) {
	if g.config.Domain != nil {
		return *g.config.Domain, true
	}
	return appenv.DomainOf(d)
}

// problemOf says why a participant cannot be served, or is empty.
func problemOf(d *rtps.ParticipantData) string {
	switch role := fastdds.RoleOf(d); {
	case role == fastdds.Server || role == fastdds.Backup:
		return "it is a Discovery Server, and TTIR does not link with those; point its clients here"
	case !role.IsClient() || d.Vendor != rtps.VendorFastDDS:
		return "it is no Fast DDS client; set ROS_DISCOVERY_SERVER, or start it with `ttir-agent exec`"
	case d.Secure:
		return "it uses DDS Security, and would have to authenticate its server; start it with `ttir-agent exec` and no server"
	}
	return ""
}

func (g *gate) explain(d *rtps.ParticipantData, problem string) {
	g.config.Turn.Refused++
	if g.explained[d.Prefix] {
		return
	}
	if len(g.explained) == mostExplained {
		clear(g.explained)
	}
	g.explained[d.Prefix] = true
	g.config.Turn.Noisy.Warn().Str("app", appname.Announced(d).Name).Stringer("participant", d.Prefix).Msg("not serving a participant: " + problem)
}
