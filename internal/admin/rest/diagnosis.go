package rest

import (
	"fmt"
	"time"

	"github.com/ttir-dds/ttir/internal/appname"
	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Condition says how a topic or a branch is doing.
type Condition struct {
	Endpoints      int     `json:"endpoints"`
	Introductions  int     `json:"introductions"`
	FanOut         int     `json:"fan_out"`
	Unmatched      int     `json:"unmatched"`
	Drained        int     `json:"drained"`
	Confined       int     `json:"confined"`
	Conflicts      int     `json:"qos_conflicts"`
	ChurnPerMinute float64 `json:"churn_per_minute"`
	// IntroduceMillis is zero if no endpoint came through this node lately.
	IntroduceMillis float64 `json:"introduce_ms"`
	Damped          bool    `json:"damped"`
	Estimated       bool    `json:"estimated,omitempty"`
}

// Branch sums up the topics below a name, which ends with a slash.
type Branch struct {
	Name    Name      `json:"name"`
	Topics  int       `json:"topics"`
	Writers int       `json:"writers"`
	Readers int       `json:"readers"`
	Health  Condition `json:"health"`
}

// HotTopic causes many introductions. Relief is the scope to give it, if any saves some.
type HotTopic struct {
	Topic
	Relief         string `json:"relief,omitempty"`
	Saved          int    `json:"saved"`
	SavedByRelated int    `json:"saved_by_related"`
	SavedByHost    int    `json:"saved_by_host"`
}

// Why explains a topic. Its items are a page of the pairs.
type Why struct {
	Page[Pair]
	// Topics are those that the name stands for: several for a ROS 2 service or action.
	Topics    []Name     `json:"topics"`
	Pairs     int        `json:"pairs"`
	Endpoints []Endpoint `json:"endpoints"`
	Near      []Name     `json:"near"`
}

// Pair is a writer and a reader, by GUID, with their verdict.
type Pair struct {
	Topic   Name               `json:"topic"`
	Writer  string             `json:"writer"`
	Reader  string             `json:"reader"`
	Verdict diagnose.Outcome   `json:"verdict"`
	Reasons []diagnose.Finding `json:"reasons"`
}

// Endpoint is a writer or a reader.
type Endpoint struct {
	App        Name     `json:"app,omitempty"`
	Host       Name     `json:"host,omitempty"`
	GUID       string   `json:"guid"`
	Role       string   `json:"role"`
	Topic      Name     `json:"topic"`
	Type       Name     `json:"type"`
	ROSType    string   `json:"ros_type,omitempty"`
	Partitions []Name   `json:"partitions"`
	QoS        *QoS     `json:"qos,omitempty"`
	Domain     uint32   `json:"domain"`
	Tag        Name     `json:"tag,omitempty"`
	Vendor     string   `json:"vendor"`
	Version    string   `json:"version,omitempty"`
	Agent      Name     `json:"agent,omitempty"`
	Nodes      []string `json:"nodes,omitempty"`
	Drain      string   `json:"drain,omitempty"`
	Orphan     bool     `json:"orphan,omitempty"`
}

// QoS has the policies that most often decide a match.
type QoS struct {
	Reliability     string `json:"reliability"`
	Durability      string `json:"durability"`
	Deadline        string `json:"deadline"`
	Liveliness      string `json:"liveliness"`
	LivelinessLease string `json:"liveliness_lease"`
	Ownership       string `json:"ownership"`
}

// EndpointOf describes what an endpoint announced, and whose it is.
func EndpointOf(s diagnose.Side, app appname.Identity) Endpoint {
	span := func(d time.Duration) string {
		if d == rtps.Infinite {
			return "infinite"
		}
		return d.String()
	}
	rosType, _ := diagnose.ROSType(s.Type)
	return Endpoint{
		App: Name(app.Name), Host: Name(app.Host), Nodes: app.Nodes, Version: s.Release.String(),
		GUID: s.GUID.String(), Role: s.Role.String(), Topic: Name(s.Topic), Type: Name(s.Type), ROSType: rosType,
		Partitions: Names(s.Partitions), Domain: s.Domain, Tag: Name(s.Tag), Vendor: s.Vendor.String(),
		QoS: &QoS{
			Reliability: fmt.Sprint(s.QoS.Reliability), Durability: fmt.Sprint(s.QoS.Durability), Deadline: span(s.QoS.Deadline),
			Liveliness: fmt.Sprint(s.QoS.Liveliness), LivelinessLease: span(s.QoS.LivelinessLease), Ownership: fmt.Sprint(s.QoS.Ownership),
		},
	}
}

// ROSNameOf returns a topic's ROS 2 name, or nil.
func ROSNameOf(topic Name) *diagnose.ROSName {
	if name, ok := diagnose.ROSNameOf(string(topic)); ok {
		return &name
	}
	return nil
}
