package admin

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/admin/survey"
	"github.com/ttir-dds/ttir/internal/repo"
	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

func (h controls) drain(c *gin.Context) error {
	if err := onlyQuery(c); err != nil {
		return err
	}
	body, err := readJSON[rest.DrainRequest](c)
	if err != nil {
		return err
	}
	request, err := h.requestOf(c, body)
	if err != nil {
		return err
	}
	wait := time.Duration(body.Wait)
	if err := http.NewResponseController(c.Writer).SetWriteDeadline(time.Now().Add(max(wait, 0)).Add(writeTimeout)); err != nil {
		return err
	}
	decision, err := h.node.Drain(c.Request.Context(), request, wait, body.DryRun)
	if err != nil {
		return err
	}
	if !decision.Granted() {
		return h.refusal(decision.Blockers, "Start another provider, release a drain that holds one, or wait for that")
	}
	names := h.namer()
	grant := rest.Grant{
		Drain: names.drain(decision.Drain), Found: names.found(decision.Drain), DryRun: body.DryRun, Repeated: decision.Repeated,
		Endpoints: decision.Endpoints, Impacts: convert(decision.Impacts, names.impact),
	}
	if body.DryRun {
		grant.ID = ""
		return reply(c, http.StatusOK, grant)
	}
	c.Header("Location", "/v1/drains/"+grant.ID)
	return reply(c, http.StatusCreated, grant)
}

func (h controls) requestOf(c *gin.Context, body rest.DrainRequest) (linklock.Request, error) {
	r := linklock.Request{
		Agents: rest.Raw(body.Agents), Apps: rest.Raw(body.Apps),
		TTL: time.Duration(body.TTL), Key: c.GetHeader(rest.KeyHeader), Reason: body.Reason, Caller: h.gate.callerOf(c),
	}
	h.node.Read(func(state repo.State) {
		for _, name := range rest.Raw(body.Topics) {
			// Only a name that is plainly ROS 2's may drain a topic of another name.
			if strings.HasPrefix(name, "/") {
				r.Topics = append(r.Topics, drainable(state, survey.Resolve(state.Tree(), name))...)
			} else {
				r.Topics = append(r.Topics, name)
			}
		}
	})
	for _, text := range body.Participants {
		guid, err := rtps.ParseGUID(text)
		if err != nil {
			return r, badRequest("%v", err)
		}
		if !guid.IsParticipant() {
			return r, badRequest("%s is an endpoint; its participant is %s", guid, guid.Prefix)
		}
		r.Participants = append(r.Participants, guid.Prefix)
	}
	return r, nil
}

// drainable leaves out the topics of a ROS 2 service or action that have no provider, as
// the requests of an idle service have none, unless that leaves nothing.
func drainable(state repo.State, topics []string) []string {
	if len(topics) == 1 {
		return topics
	}
	kept := slices.DeleteFunc(slices.Clone(topics), func(topic string) bool {
		_, err := state.Locks().Decide(linklock.Request{ID: "trial", Topics: []string{topic}}, nil, time.Now())
		return errors.Is(err, linklock.ErrNothingSelected)
	})
	if len(kept) == 0 {
		return topics
	}
	return kept
}

func (h controls) refusal(impacts []linklock.Impact, next string) *rest.Problem {
	const most = 5
	blockers := convert(impacts, h.namer().impact)
	causes := convert(blockers[:min(len(blockers), most)], func(b rest.Impact) string {
		return fmt.Sprintf("stage %s of route %s needs %d and would keep %d%s", b.Stage, b.Route, b.Min, b.Remaining, firstReason(b))
	})
	if len(blockers) > most {
		causes = append(causes, fmt.Sprintf("and %d more", len(blockers)-most))
	}
	p := problem(http.StatusConflict, rest.CodeBlocked, "too few providers would remain: %s. %s", strings.Join(causes, "; "), next)
	p.Blockers = blockers
	return p
}

// firstReason says why one of a stage's providers is of no use, if that needs more than a word.
func firstReason(b rest.Impact) string {
	for _, s := range b.Stranded {
		return fmt.Sprintf(" (provider %s: %s)", cmp.Or(s.ProviderName.String(), s.Provider), s.Reason)
	}
	for _, p := range b.Providers {
		if p.Reason != "" {
			return fmt.Sprintf(" (provider %s: %s)", cmp.Or(p.Name.String(), p.GUID), p.Reason)
		}
	}
	return ""
}

func (h controls) callerOf(c *gin.Context) repo.Caller {
	return repo.Caller{Name: h.gate.callerOf(c), Key: c.GetHeader(rest.KeyHeader)}
}

func (h controls) listDrains(c *gin.Context) error {
	var drains []linklock.Drain
	read(c, h.node, func(state repo.State, _ repo.Status) { drains = state.Locks().Drains() })
	return replyPage(c, convert(drains, h.namer().drain), func(d rest.Drain) string { return fmt.Sprintf("%016x %s", d.Granted.UnixNano(), d.ID) })
}

func (h controls) getDrain(c *gin.Context) error {
	var drain linklock.Drain
	var found bool
	var noLeader error
	read(c, h.node, func(state repo.State, node repo.Status) {
		drain, found = state.Locks().Drain(c.Param("id"))
		noLeader = node.Problem
	})
	switch {
	case found:
		return reply(c, http.StatusOK, h.namer().drain(drain))
	case noLeader != nil:
		return noLeader
	}
	return fmt.Errorf("%w: %q was released, has expired, or never existed", linklock.ErrNoDrain, c.Param("id"))
}

func (h controls) renew(c *gin.Context) error {
	var body rest.Renewal
	err := onlyQuery(c)
	if err == nil && (c.Request.ContentLength != 0 || c.ContentType() != "" && c.ContentType() != jsonTypes[0]) {
		body, err = readJSON[rest.Renewal](c)
	}
	if err != nil {
		return err
	}
	drain, err := h.node.Renew(c.Request.Context(), h.callerOf(c), c.Param("id"), time.Duration(body.TTL))
	if err != nil {
		return err
	}
	return reply(c, http.StatusOK, h.namer().drain(drain))
}

func (h controls) release(c *gin.Context) error {
	if err := onlyQuery(c); err != nil {
		return err
	}
	return noContent(c, h.node.Release(c.Request.Context(), h.callerOf(c), c.Param("id")))
}

func (h controls) queue(c *gin.Context) error {
	waiters, err := h.node.Waiters(c.Request.Context())
	if err != nil {
		return err
	}
	return reply(c, http.StatusOK, rest.Page[rest.Waiter]{Items: convert(waiters, func(w linklock.Waiter) rest.Waiter {
		return rest.Waiter{Claim: h.namer().claim(w.Request), Deadline: w.Deadline.UTC()}
	})})
}

func (h controls) audit(c *gin.Context) error {
	var entries []routing.AuditEntry
	read(c, h.node, func(state repo.State, _ repo.Status) { entries = state.Audit() })
	if route := c.Query("route"); route != "" {
		entries = slices.DeleteFunc(entries, func(e routing.AuditEntry) bool { return !slices.Contains(e.Routes, route) })
	}
	return replyPage(c, convert(entries, func(e routing.AuditEntry) rest.AuditEntry {
		names := map[string]rest.Name{}
		for guid, name := range e.Names {
			names[guid] = rest.Name(name)
		}
		return rest.AuditEntry{
			Sequence: e.Sequence, Time: e.Time.UTC(), Action: e.Action, Verdict: e.Verdict, Caller: e.Caller, Reason: e.Reason,
			Drain: e.Drain, Routes: e.Routes, Detail: e.Detail, Names: names,
			Selection: rest.Selection{Topics: rest.Names(e.Topics), Participants: e.Participants, Agents: rest.Names(e.Agents), Apps: rest.Names(e.Apps)},
		}
	}), func(e rest.AuditEntry) string { return fmt.Sprintf("%016x", math.MaxUint64-e.Sequence) })
}

func claimOf(r linklock.Request) rest.Claim {
	return rest.Claim{
		ID: r.ID, Reason: r.Reason, Caller: r.Caller, Key: r.Key,
		Selection: rest.Selection{
			Topics: rest.Names(r.Topics), Participants: convert(r.Participants, rtps.GUIDPrefix.String), Agents: rest.Names(r.Agents), Apps: rest.Names(r.Apps),
		},
	}
}

func drainOf(d linklock.Drain) rest.Drain {
	return rest.Drain{
		TTL: rest.Duration(d.TTL), Granted: d.Granted.UTC(), Expires: d.Expires.UTC(),
		Routes: slices.Compact(convert(d.Stages, func(id linklock.StageID) string { return id.Route })),
	}
}

func impactOf(i linklock.Impact) rest.Impact {
	return rest.Impact{
		Route: i.Route, Stage: i.Stage, Min: i.Min, Remaining: i.Remaining,
		Providers: providersOf(i.Providers),
		Stranded: convert(i.Stranded, func(s linklock.Stranded) rest.Stranded {
			return rest.Stranded{GUID: s.Participant.String(), Agent: rest.Name(s.Agent), Remaining: s.Remaining, Provider: s.Provider.String(), Reason: s.Reason}
		}),
	}
}
