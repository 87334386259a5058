package arbiter

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// maxPolicyBytes bounds the JSON of all policies.
const maxPolicyBytes = 256 << 10

func changePolicies(t *turn, r *pending) error {
	policies, changes, err := nextPolicies(t.State, r.Request)
	if err != nil {
		return err
	}
	scopes := map[string]string{}
	for _, policy := range policies {
		scopes[policy.Branch] = policy.Scope.String()
	}
	data := routing.JSON(scopes)
	if len(data) > maxPolicyBytes {
		return fmt.Errorf("%w of %d bytes of policies: remove some first", linklock.ErrLimit, maxPolicyBytes)
	}
	if err := t.State.Damage(); err != nil && !r.Override {
		return err
	}
	decision := t.State.Locks().DecidePolicies(policies)
	entry := routing.AuditEntry{Action: "policy", Verdict: "done", Caller: r.Caller, Detail: strings.Join(changes, "; ")}
	if !decision.Granted() {
		entry.Verdict, entry.Detail = "refused", entry.Detail+"; "+describeBlockers(t.State.Locks(), decision.Blockers)
		for _, b := range decision.Blockers {
			entry.Routes = append(entry.Routes, b.Route)
		}
		entry.Routes = slices.Compact(entry.Routes)
		if r.Override {
			entry.Verdict, decision.Blockers = "overridden", nil
		}
	}
	t.answer(r, Outcome{Decision: decision})
	if r.DryRun {
		return nil
	}
	t.audit(entry)
	if decision.Granted() {
		t.Writes.Put(routing.PoliciesPath, data)
		t.Writes.PutArrivals(widened(t.State, policies), t.Head.Revision)
		receiptOf(r.Request).put(t)
	}
	return nil
}

// widened returns the providers that new policies may introduce to more users.
func widened(state *routing.State, policies []topictree.Policy) routing.Arrivals {
	next, arrivals := topictree.New(), state.Arrivals()
	next.SetPolicies(policies)
	for _, route := range state.Locks().Routes() {
		arrivals.AddProviders(route, func(topic string) bool {
			was := state.Tree().ScopeOf(topic)
			return was == topictree.ScopeRelated || was == topictree.ScopeHost && next.ScopeOf(topic) != was
		})
	}
	return arrivals
}

// nextPolicies returns all policies as a request would leave them, and its changes in words.
func nextPolicies(state *routing.State, r Request) (policies []topictree.Policy, changes []string, err error) {
	scopes := map[string]topictree.Scope{}
	for _, policy := range state.Policies() {
		scopes[policy.Branch] = policy.Scope
	}
	for _, branch := range r.RemovePolicies {
		// A leader of an earlier release may have removed it, and left no receipt.
		if _, ok := scopes[branch]; !ok && !r.Retried {
			return nil, nil, fmt.Errorf("%w: branch %q has none", ErrNoPolicy, branch)
		}
		delete(scopes, branch)
		changes = append(changes, branch+": none")
	}
	for _, policy := range r.Policies {
		if _, err := topictree.ParseScope(policy.Scope.String()); err != nil {
			return nil, nil, fmt.Errorf("%w policy: %w", ErrInvalid, err)
		}
		if policy.Branch == "" || len(policy.Branch) > topictree.MaxNameBytes || strings.ContainsRune(policy.Branch, utf8.RuneError) {
			return nil, nil, fmt.Errorf("%w policy: a branch is 1 to %d bytes of UTF-8", ErrInvalid, topictree.MaxNameBytes)
		}
		scopes[policy.Branch] = policy.Scope
		changes = append(changes, policy.Branch+": "+policy.Scope.String())
	}
	for _, branch := range slices.Sorted(maps.Keys(scopes)) {
		policies = append(policies, topictree.Policy{Branch: branch, Scope: scopes[branch]})
	}
	return policies, changes, nil
}
