package routing

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"path"
	"strings"

	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// The znodes below /routing hold JSON. A route's has the whole route, and its stages'
// repeat their parts for readers. No route's name starts with "@". The types here are
// part of the stored format.
const (
	DrainsDir     = store.RoutingRoot + "/@drains"
	ProbationsDir = store.RoutingRoot + "/@returning"
	auditDir      = store.RoutingRoot + "/@audit"
	incidentsDir  = store.RoutingRoot + "/@incidents"
	absentDir     = store.RoutingRoot + "/@absent"
	receiptsDir   = store.RoutingRoot + "/@done"
	PoliciesPath  = store.RoutingRoot + "/@policies"
	// RestoredPath holds a Recovery.
	RestoredPath = store.RoutingRoot + "/@restored"
	// RemountMarker exists while /topic is behind the records and routes. A leader that finds it checks all of /topic.
	RemountMarker = store.RoutingRoot + "/@remounting"
)

// Limits on documents. Together with the audit trail they fit in one message, as
// a follower sends them after a wipe, and as agents get the drains.
const (
	// MaxRoutesBytes bounds the documents of all routes, and MaxDrainsBytes those of all drains.
	MaxRoutesBytes = 8 << 20
	MaxDrainsBytes = 2 << 20
)

// RoutePath returns the path of a route's document.
func RoutePath(name string) string { return store.RoutingRoot + "/" + name }

// DrainPath returns the path of a drain's document.
func DrainPath(id string) string { return DrainsDir + "/" + id }

// ProbationPath returns the path of the probation that follows a drain.
func ProbationPath(id string) string { return ProbationsDir + "/" + id }

// IsRoute reports whether a path is that of a route's own document.
func IsRoute(at string) bool {
	return store.Parent(at) == store.RoutingRoot && !strings.HasPrefix(path.Base(at), "@")
}

// IsAudit reports whether a path is that of an entry of the audit trail.
func IsAudit(at string) bool { return store.Parent(at) == auditDir || store.Parent(at) == incidentsDir }

// JSON encodes a document, or another plain value whose encoding cannot fail.
func JSON[T any](v T) []byte {
	data, err := json.Marshal(v)
	if err != nil {
		panic(fmt.Sprintf("cannot encode a %T: %v", v, err))
	}
	return data
}

func fromJSON[T any](data []byte) (T, error) {
	var v T
	err := json.Unmarshal(data, &v)
	return v, err
}

// DecodeRoute reads a route's document.
func DecodeRoute(data []byte) (linklock.Route, error) { return fromJSON[linklock.Route](data) }

// hexPrefix is a GUID prefix that JSON shows as /entity does.
type hexPrefix rtps.GUIDPrefix

func (p hexPrefix) MarshalText() ([]byte, error) { return []byte(rtps.GUIDPrefix(p).String()), nil }

func (p *hexPrefix) UnmarshalText(text []byte) error {
	guid, err := rtps.ParseGUID(string(text))
	*p = hexPrefix(guid.Prefix)
	return err
}

func convert[To, From ~[12]byte](prefixes []From) []To {
	var out []To
	for _, p := range prefixes {
		out = append(out, To(p))
	}
	return out
}

type holdDocument struct {
	Topics       []heldTopicDocument `json:"topics,omitempty"`
	Participants []hexPrefix         `json:"participants,omitempty"`
	Agents       []string            `json:"agents,omitempty"`
	Addresses    []netip.Addr        `json:"addresses,omitempty"`
	Apps         []heldAppDocument   `json:"apps,omitempty"`
}

type heldAppDocument struct {
	Name      string       `json:"name"`
	Agents    []string     `json:"agents,omitempty"`
	Addresses []netip.Addr `json:"addresses,omitempty"`
}

type heldTopicDocument struct {
	Name        string   `json:"name"`
	ReadersIn   []uint32 `json:"readers_in,omitempty"`
	NoWritersIn []uint32 `json:"no_writers_in,omitempty"`
}

func documentOfHold(h topictree.Hold) holdDocument {
	doc := holdDocument{Participants: convert[hexPrefix](h.Participants), Agents: h.Agents, Addresses: h.Addresses}
	for _, t := range h.Topics {
		doc.Topics = append(doc.Topics, heldTopicDocument(t))
	}
	for _, a := range h.Apps {
		doc.Apps = append(doc.Apps, heldAppDocument(a))
	}
	return doc
}

func (doc holdDocument) hold() topictree.Hold {
	h := topictree.Hold{Participants: convert[rtps.GUIDPrefix](doc.Participants), Agents: doc.Agents, Addresses: doc.Addresses}
	for _, t := range doc.Topics {
		h.Topics = append(h.Topics, topictree.HeldTopic(t))
	}
	for _, a := range doc.Apps {
		h.Apps = append(h.Apps, topictree.HeldApp(a))
	}
	return h
}
