package repo

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/linklock"
)

// The audit trail is two rings of znodes, so that a flapping route cannot push out
// what operators did.
const (
	auditSlots    = 500
	incidentSlots = 100
	// An entry keeps this many of each list, and this much of each text.
	auditListed     = 20
	auditTextBytes  = 512
	auditEntryBytes = 8 << 10
)

// AuditEntry records a request with its verdict, or something that happened to a route.
// It is stored as it is encoded here.
type AuditEntry struct {
	// Sequence orders the entries.
	Sequence uint64    `json:"sequence"`
	Time     time.Time `json:"time"`
	// Action is "drain", "release", "expire", "apply", "delete", "policy", "state" or "restore".
	Action string `json:"action"`
	// Verdict is "granted", "refused", "queued" or "abandoned" for a drain, the route's
	// state for "state", and otherwise "done", "refused" or "overridden".
	Verdict string `json:"verdict"`
	Caller  string `json:"caller,omitempty"`
	Reason  string `json:"reason,omitempty"`

	Drain        string   `json:"drain,omitempty"`
	Key          string   `json:"key,omitempty"`
	Topics       []string `json:"topics,omitempty"`
	Participants []string `json:"participants,omitempty"`
	Agents       []string `json:"agents,omitempty"`
	// Routes are those concerned.
	Routes []string `json:"routes,omitempty"`
	// Detail explains the verdict.
	Detail string `json:"detail,omitempty"`
}

// trail holds the entries, by path.
type trail map[string]AuditEntry

func (t trail) apply(doc *ttirv1.Document) {
	if entry, err := fromJSON[AuditEntry](doc.GetData()); err == nil {
		t[doc.GetPath()] = entry
	} else {
		delete(t, doc.GetPath())
	}
}

// entries lists the trail, newest first.
func (t trail) entries() []AuditEntry {
	return slices.SortedFunc(maps.Values(t), func(a, b AuditEntry) int { return cmp.Compare(b.Sequence, a.Sequence) })
}

// granted returns the latest grant that match accepts.
func (t trail) granted(match func(AuditEntry) bool) (found AuditEntry, ok bool) {
	for _, e := range t {
		if e.Verdict == "granted" && e.Sequence > found.Sequence && match(e) {
			found, ok = e, true
		}
	}
	return found, ok
}

// audit adds an entry to the plan, in a free slot of its ring or over the oldest.
func (p *plan) audit(e AuditEntry) {
	dir, slots := auditDir, auditSlots
	if e.Action == "state" {
		dir, slots = incidentsDir, incidentSlots
	}
	t := p.leader.core.replica.routing.trail
	var oldest string
	used := 0
	for path, old := range t {
		p.lastAudit = max(p.lastAudit, old.Sequence)
		if store.Parent(path) != dir {
			continue
		}
		if used++; p.documents[path] == nil && (oldest == "" || cmp.Or(cmp.Compare(old.Sequence, t[oldest].Sequence), strings.Compare(path, oldest)) < 0) {
			oldest = path
		}
	}
	for slot := used; slot < slots; slot++ {
		if path := fmt.Sprintf("%s/%03d", dir, slot); p.documents[path] == nil {
			oldest = path
			break
		}
	}
	p.lastAudit++
	e.Sequence, e.Time = p.lastAudit, p.leader.core.now.UTC()
	e.Caller, e.Reason, e.Key, e.Detail = clip(e.Caller), clip(e.Reason), clip(e.Key), clip(e.Detail)
	e.Topics, e.Participants, e.Agents, e.Routes = clipList(e.Topics), clipList(e.Participants), clipList(e.Agents), clipList(e.Routes)
	if len(toJSON(e)) > auditEntryBytes {
		e.Topics, e.Participants, e.Agents, e.Routes = nil, nil, nil, nil
		e.Detail = "its lists are too long to keep. " + e.Detail
	}
	p.putDocument(oldest, toJSON(e))
}

func clip(text string) string {
	if len(text) <= auditTextBytes {
		return text
	}
	return strings.ToValidUTF8(text[:auditTextBytes], "") + "…"
}

func clipList(list []string) []string {
	var out []string
	for _, text := range list[:min(len(list), auditListed)] {
		out = append(out, clip(text))
	}
	if len(list) > auditListed {
		out = append(out, fmt.Sprintf("… and %d more", len(list)-auditListed))
	}
	return out
}

// auditOf describes a request that touches the given stages.
func auditOf(action, verdict string, r linklock.Request, stages []linklock.StageID) AuditEntry {
	e := AuditEntry{Action: action, Verdict: verdict, Caller: r.Caller, Reason: r.Reason, Drain: r.ID, Key: r.Key, Topics: r.Topics, Agents: r.Agents}
	for _, prefix := range r.Participants {
		e.Participants = append(e.Participants, prefix.String())
	}
	for _, id := range stages {
		e.Routes = append(e.Routes, id.Route)
	}
	e.Routes = slices.Compact(e.Routes)
	return e
}

func describeBlockers(blockers []linklock.Impact) string {
	var parts []string
	for _, b := range blockers[:min(len(blockers), auditListed)] {
		parts = append(parts, fmt.Sprintf("%s/%s needs %d and would keep %d", b.Route, b.Stage, b.Min, b.Remaining))
	}
	return strings.Join(parts, "; ")
}
