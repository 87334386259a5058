package rest

import "cmp"

// ProblemType is the media type of a Problem.
const ProblemType = "application/problem+json"

// The codes on which a client acts.
const (
	CodeBlocked        = "blocked"
	CodeDrainsActive   = "drains_active"
	CodeLimit          = "limit"
	CodeNotFound       = "not_found"
	CodeNoLeader       = "no_leader"
	CodeRecovering     = "recovering"
	CodeOutcomeUnknown = "outcome_unknown"
)

// Problem is the body of every error, after RFC 9457.
type Problem struct {
	Title  string `json:"title"`
	Status int    `json:"status"`
	// Code is a stable name for the cause.
	Code string `json:"code"`
	// Detail gives the cause and the next step.
	Detail string `json:"detail"`
	// Blockers come with CodeBlocked.
	Blockers []Impact `json:"blockers,omitempty"`
}

func (p *Problem) Error() string { return cmp.Or(p.Detail, p.Title) }
