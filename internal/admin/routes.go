package admin

import (
	"fmt"
	"net/http"

	"github.com/gin-gonic/gin"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/admin/survey"
	"github.com/ttir-dds/ttir/internal/repo"
	"github.com/ttir-dds/ttir/internal/repo/arbiter"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/linklock/routefile"
)

func (h controls) listRoutes(c *gin.Context) (err error) {
	out := rest.Page[rest.Route]{Items: []rest.Route{}}
	read(c, h.node, func(state repo.State, _ repo.Status) {
		var page rest.Page[linklock.Route]
		page, err = pageOf(c, state.Locks().Routes(), func(r linklock.Route) string { return r.Name })
		out.Next = page.Next
		for _, r := range page.Items {
			status, _ := state.Locks().Status(r.Name)
			out.Items = append(out.Items, routeOf(status, state.Settled(), false))
		}
	})
	if err != nil {
		return err
	}
	return reply(c, http.StatusOK, out)
}

func (h controls) findRoute(c *gin.Context) (route rest.Route, err error) {
	read(c, h.node, func(state repo.State, node repo.Status) {
		status, ok := state.Locks().Status(c.Param("name"))
		switch {
		case ok:
			route = routeOf(status, state.Settled(), true)
		case node.Problem != nil:
			err = node.Problem
		default:
			err = fmt.Errorf("%w: %q", arbiter.ErrNoRoute, c.Param("name"))
		}
	})
	names := h.namer()
	for _, s := range route.Stages {
		names.providers(s.Participants)
	}
	return route, err
}

func (h controls) getRoute(c *gin.Context) error {
	route, err := h.findRoute(c)
	if err != nil {
		return err
	}
	return reply(c, http.StatusOK, route)
}

func (h controls) putRoute(c *gin.Context) error {
	applied, err := h.apply(c, func(file []byte) ([]linklock.Route, error) {
		route, err := routefile.ParseNamed(file, c.Param("name"))
		return []linklock.Route{route}, err
	})
	if err != nil {
		return err
	}
	route, err := h.findRoute(c)
	if err != nil {
		return err
	}
	status := http.StatusOK
	route.Warnings = applied[0].Warnings
	if applied[0].Created {
		status = http.StatusCreated
	}
	return reply(c, status, route)
}

func (h controls) applyRoutes(c *gin.Context) error {
	applied, err := h.apply(c, routefile.Parse)
	if err != nil {
		return err
	}
	var out rest.Page[rest.Applied]
	for _, a := range applied {
		out.Items = append(out.Items, rest.Applied(a))
	}
	return reply(c, http.StatusOK, out)
}

func (h controls) apply(c *gin.Context, parse func([]byte) ([]linklock.Route, error)) ([]arbiter.AppliedRoute, error) {
	override, err := queryOverride(c)
	if err != nil {
		return nil, err
	}
	file, err := readBody(c, routefile.MaxBytes, routeFileTypes)
	if err != nil {
		return nil, err
	}
	routes, err := parse(file)
	if err != nil {
		return nil, badRequest("%v", err)
	}
	if c.GetHeader(rest.LiteralHeader) != "true" {
		h.node.Read(func(state repo.State) {
			routes = convert(routes, func(r linklock.Route) linklock.Route { return survey.ResolveRoute(state.Tree(), r) })
		})
	}
	caller := h.callerOf(c)
	caller.Words = append([]byte(c.Param("name")+"\n"), file...)
	return h.node.ApplyRoutes(c.Request.Context(), caller, routes, override)
}

func (h controls) deleteRoute(c *gin.Context) error {
	override, err := queryOverride(c)
	if err != nil {
		return err
	}
	return noContent(c, h.node.DeleteRoute(c.Request.Context(), h.callerOf(c), c.Param("name"), override))
}

func queryOverride(c *gin.Context) (bool, error) {
	if err := onlyQuery(c, "override"); err != nil {
		return false, err
	}
	return queryBool(c, "override")
}

func noContent(c *gin.Context, err error) error {
	if err == nil {
		c.Status(http.StatusNoContent)
	}
	return err
}

func routeOf(status linklock.RouteStatus, settled, detailed bool) rest.Route {
	r := status.Route
	out := rest.Route{Name: r.Name, Domain: r.Domain, Tag: r.Tag, State: string(status.Health), Settled: settled, Broken: status.Broken}
	for _, s := range status.Stages {
		stage := rest.Stage{Name: s.Name, Topics: s.Topics, Min: s.Min, Role: string(s.Role), Providers: s.Count}
		if detailed {
			stage.Participants = providersOf(s.Providers)
		}
		for _, d := range s.Drains {
			stage.Drains = append(stage.Drains, d.ID)
		}
		out.Stages = append(out.Stages, stage)
	}
	return out
}

func providersOf(providers []linklock.Provider) []rest.Provider {
	return convert(providers, func(p linklock.Provider) rest.Provider {
		out := rest.Provider{GUID: p.Participant.String(), Agent: rest.Name(p.Agent), Standing: string(p.Standing), Reason: p.Reason}
		if p.Standing == linklock.Counted {
			out.Reason, out.Warning = "", p.Reason
		}
		return out
	})
}

// convert never returns nil, so its result is a list in JSON.
func convert[From, To any](items []From, f func(From) To) []To {
	out := make([]To, len(items))
	for i, item := range items {
		out[i] = f(item)
	}
	return out
}
