package rest

import (
	"encoding/json"
	"fmt"
	"math"
	"time"
)

// Duration is written as "10m" or "1h30m". A number is read as seconds.
type Duration time.Duration

// MarshalText implements encoding.TextMarshaler.
func (d Duration) MarshalText() ([]byte, error) { return []byte(time.Duration(d).String()), nil }

// UnmarshalJSON implements json.Unmarshaler.
func (d *Duration) UnmarshalJSON(data []byte) error {
	var seconds float64
	if json.Unmarshal(data, &seconds) == nil && math.Abs(seconds) < math.MaxInt32 {
		*d = Duration(seconds * float64(time.Second))
		return nil
	}
	var text string
	if json.Unmarshal(data, &text) == nil {
		if parsed, err := time.ParseDuration(text); err == nil || text == "" {
			*d = Duration(parsed)
			return nil
		}
	}
	return fmt.Errorf(`%.40s is not a duration such as "90s" or "10m"`, data)
}

// Route is a route as it stands.
type Route struct {
	Name   string `json:"name"`
	Domain uint32 `json:"domain"`
	Tag    string `json:"tag,omitempty"`
	State  string `json:"state"`
	// Settled is false while agents have yet to confirm their providers, so that State may be too bleak.
	Settled bool     `json:"settled"`
	Broken  []string `json:"broken,omitempty"`
	Stages  []Stage  `json:"stages"`
	// Warnings come only in the answer to a PUT.
	Warnings []string `json:"warnings,omitempty"`
}

// Stage is a stage as it stands.
type Stage struct {
	Name   string   `json:"name"`
	Topics []string `json:"topics"`
	Min    int      `json:"min"`
	Role   string   `json:"role"`
	// Providers counts those that count. Participants lists them all, but not in a list of routes.
	Providers    int        `json:"providers"`
	Participants []Provider `json:"participants,omitempty"`
	Drains       []string   `json:"drains,omitempty"`
}

// Provider is a participant with an endpoint on a stage.
type Provider struct {
	Host     Name   `json:"host,omitempty"`
	Name     Name   `json:"name,omitempty"`
	GUID     string `json:"guid"`
	Agent    Name   `json:"agent"`
	Standing string `json:"standing"`
	// Reason says why it does not count, where its standing does not say all. Warning is a doubt about one that counts.
	Reason  string `json:"reason,omitempty"`
	Warning string `json:"warning,omitempty"`
}

// Applied says what became of a route in a file.
type Applied struct {
	Name     string   `json:"name"`
	Created  bool     `json:"created"`
	Warnings []string `json:"warnings,omitempty"`
}

// Selection is what a drain takes out of service.
type Selection struct {
	Topics       []Name   `json:"topics,omitempty"`
	Participants []string `json:"participants,omitempty"`
	Agents       []Name   `json:"agents,omitempty"`
	// Apps are each NAME or NAME@AGENT.
	Apps []Name `json:"apps,omitempty"`
}

// DrainRequest asks for a drain.
type DrainRequest struct {
	Selection
	TTL    Duration `json:"ttl,omitempty"`
	Wait   Duration `json:"wait,omitempty"`
	DryRun bool     `json:"dry_run,omitempty"`
	Reason string   `json:"reason,omitempty"`
}

// Renewal makes a drain last TTL from now, or its own TTL.
type Renewal struct {
	TTL Duration `json:"ttl,omitempty"`
}

// Claim is what drains and waiting requests have in common. A dry run has no ID.
type Claim struct {
	ID string `json:"id,omitempty"`
	Selection
	// Names has those of the participants' applications, by GUID.
	Names  map[string]Name `json:"names,omitempty"`
	Reason string          `json:"reason,omitempty"`
	Caller string          `json:"caller"`
	Key    string          `json:"idempotency_key,omitempty"`
}

// Drain is a granted request.
type Drain struct {
	Claim
	TTL     Duration  `json:"ttl"`
	Granted time.Time `json:"granted"`
	Expires time.Time `json:"expires"`
	// Routes are those that it touched when it was granted.
	Routes []string `json:"routes,omitempty"`
}

// Grant answers a request that nothing blocks.
type Grant struct {
	Drain
	DryRun bool `json:"dry_run"`
	// Repeated means that the drain was granted before, under the same idempotency key.
	Repeated  bool     `json:"repeated"`
	Endpoints int      `json:"endpoints"`
	Impacts   []Impact `json:"impacts"`
	// Found are the participants that its applications have.
	Found []Found `json:"found,omitempty"`
}

// Found is a participant that answers to a drained name.
type Found struct {
	Host  Name   `json:"host,omitempty"`
	Name  Name   `json:"name"`
	GUID  string `json:"guid"`
	Agent Name   `json:"agent"`
}

// Impact is what a request does to a stage. It blocks if Remaining is under Min.
type Impact struct {
	Route     string     `json:"route"`
	Stage     string     `json:"stage"`
	Min       int        `json:"min"`
	Remaining int        `json:"remaining"`
	Providers []Provider `json:"providers"`
	// Holders are the drains that hold the rest, and Waiters the requests that came first.
	Holders []Drain `json:"holders,omitempty"`
	Waiters []Claim `json:"waiters,omitempty"`
	// Stranded lists some who would lose a provider and cannot use enough of the rest. Remaining is then the first one's.
	Stranded []Stranded `json:"stranded,omitempty"`
}

// Stranded is a participant that would be left with too few providers. Reason says why it cannot have Provider.
type Stranded struct {
	Host         Name   `json:"host,omitempty"`
	Name         Name   `json:"name,omitempty"`
	GUID         string `json:"guid"`
	Agent        Name   `json:"agent"`
	Remaining    int    `json:"remaining"`
	Provider     string `json:"provider"`
	ProviderName Name   `json:"provider_name,omitempty"`
	Reason       string `json:"reason"`
}

// Waiter is a queued request.
type Waiter struct {
	Claim
	Deadline time.Time `json:"deadline"`
}

// AuditEntry is a request with its verdict, or something that happened to a route.
type AuditEntry struct {
	Sequence uint64    `json:"sequence"`
	Time     time.Time `json:"time"`
	Action   string    `json:"action"`
	Verdict  string    `json:"verdict"`
	Caller   string    `json:"caller,omitempty"`
	Reason   string    `json:"reason,omitempty"`
	Drain    string    `json:"drain,omitempty"`
	Selection
	Names  map[string]Name `json:"names,omitempty"`
	Routes []string        `json:"routes,omitempty"`
	Detail string          `json:"detail,omitempty"`
}

// Policy sets the scope of a topic or a branch.
type Policy struct {
	Branch string `json:"branch"`
	Scope  string `json:"scope"`
}

// PolicyChange is applied whole or not at all.
type PolicyChange struct {
	Set    []Policy `json:"set,omitempty"`
	Remove []string `json:"remove,omitempty"`
	DryRun bool     `json:"dry_run,omitempty"`
}

// PolicyTrial answers a dry run that nothing blocks.
type PolicyTrial struct {
	DryRun  bool     `json:"dry_run"`
	Impacts []Impact `json:"impacts"`
}
