package admin

import (
	"net/http"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/repo"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

func (h controls) listPolicies(c *gin.Context) error {
	var items []rest.Policy
	read(c, h.node, func(state repo.State, _ repo.Status) {
		items = convert(state.Policies(), func(p topictree.Policy) rest.Policy { return rest.Policy{Branch: p.Branch, Scope: p.Scope.String()} })
	})
	return replyPage(c, items, func(p rest.Policy) string { return p.Branch })
}

func (h controls) changePolicies(c *gin.Context) error {
	override, err := queryOverride(c)
	if err != nil {
		return err
	}
	change, err := readJSON[rest.PolicyChange](c)
	if err != nil {
		return err
	}
	if len(change.Set)+len(change.Remove) == 0 {
		return badRequest(`give policies to "set", or branches to "remove"`)
	}
	var set []topictree.Policy
	for _, p := range change.Set {
		scope, err := topictree.ParseScope(p.Scope)
		if err != nil {
			return badRequest("%v", err)
		}
		if strings.HasSuffix(p.Branch, "*") {
			return badRequest("branch %q: a policy takes no wildcard, since it covers all below its branch", p.Branch)
		}
		set = append(set, topictree.Policy{Branch: p.Branch, Scope: scope})
	}
	decision, err := h.node.ChangePolicies(c.Request.Context(), h.callerOf(c), repo.PolicyChange{Set: set, Remove: change.Remove, Override: override, DryRun: change.DryRun})
	switch {
	case err == nil && !decision.Granted():
		return h.refusal(decision.Blockers, "Give the policy a narrower branch, or override the check, which cuts the route")
	case err == nil && change.DryRun:
		return reply(c, http.StatusOK, rest.PolicyTrial{DryRun: true, Impacts: convert(decision.Impacts, h.namer().impact)})
	}
	return noContent(c, err)
}
