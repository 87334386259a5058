package routing

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/store"
)

// The audit trail is two rings of znodes, so that a flapping route cannot push out
// what operators did.
const (
	auditSlots = 500
	// IncidentSlots is the size of the ring for routes that broke or healed.
	IncidentSlots = 100
	// AuditListed is how many of each list an entry keeps, and auditTextBytes how much of each text.
	AuditListed     = 20
	auditTextBytes  = 512
	auditEntryBytes = 8 << 10
)

// AuditEntry records a request with its verdict, or something that happened to a route.
// It is stored as it is encoded here.
type AuditEntry struct {
	// Sequence orders the entries.
	Sequence uint64    `json:"sequence"`
	Time     time.Time `json:"time"`
	// Action is "drain", "release", "expire", "apply", "delete", "policy", "state", "restore" or "clock".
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
	Apps         []string `json:"apps,omitempty"`
	// Names has those of the participants' applications, by GUID.
	Names map[string]string `json:"names,omitempty"`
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

// Audit lists the audit trail, newest first.
func (s *State) Audit() []AuditEntry {
	return slices.SortedFunc(maps.Values(s.trail), func(a, b AuditEntry) int { return cmp.Compare(b.Sequence, a.Sequence) })
}

// LastGrant returns the trail's latest grant of a drain with that id, or with that key
// less than keyLife ago. An empty key matches none.
func (s *State) LastGrant(id, key string, keyLife time.Duration, now time.Time) (found AuditEntry, ok bool) {
	for _, e := range s.trail {
		same := e.Drain == id || key != "" && e.Key == clip(key) && now.Sub(e.Time) < keyLife
		if same && e.Verdict == "granted" && e.Sequence > found.Sequence {
			found, ok = e, true
		}
	}
	return found, ok
}

// Audit adds an entry to the trail, in a free slot of its ring or over the oldest.
func (d *Draft) Audit(e AuditEntry, now time.Time) {
	dir, slots := auditDir, auditSlots
	if e.Action == "state" {
		dir, slots = incidentsDir, IncidentSlots
	}
	t := d.base.trail
	var oldest string
	used := 0
	for path, old := range t {
		d.lastAudit = max(d.lastAudit, old.Sequence)
		if store.Parent(path) != dir {
			continue
		}
		used++
		if d.documents[path] == nil && (oldest == "" || cmp.Or(cmp.Compare(old.Sequence, t[oldest].Sequence), strings.Compare(path, oldest)) < 0) {
			oldest = path
		}
	}
	for slot := used; slot < slots; slot++ {
		if path := fmt.Sprintf("%s/%03d", dir, slot); d.documents[path] == nil {
			oldest = path
			break
		}
	}
	d.lastAudit++
	e.Sequence, e.Time = d.lastAudit, now.UTC()
	e.Caller, e.Reason, e.Key, e.Detail = clip(e.Caller), clip(e.Reason), clip(e.Key), clip(e.Detail)
	e.Topics, e.Participants, e.Agents, e.Routes = clipList(e.Topics), clipList(e.Participants), clipList(e.Agents), clipList(e.Routes)
	e.Apps = clipList(e.Apps)
	if len(JSON(e)) > auditEntryBytes {
		e.Topics, e.Participants, e.Agents, e.Apps, e.Names, e.Routes = nil, nil, nil, nil, nil, nil
		e.Detail = "its lists are too long to keep. " + e.Detail
	}
	d.Put(oldest, JSON(e))
}

func clip(text string) string {
	if len(text) <= auditTextBytes {
		return text
	}
	return strings.ToValidUTF8(text[:auditTextBytes], "") + "…"
}

func clipList(list []string) []string {
	var out []string
	for _, text := range list[:min(len(list), AuditListed)] {
		out = append(out, clip(text))
	}
	if len(list) > AuditListed {
		out = append(out, fmt.Sprintf("… and %d more", len(list)-AuditListed))
	}
	return out
}
