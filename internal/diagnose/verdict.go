// Package diagnose explains, from their announcements alone, whether a writer
// and a reader can match, and reads ROS 2's names out of DDS ones. It does no I/O.
//
// Each application decides for itself, and vendors do not all follow the
// specification, so a pair is judged by the rules of both its libraries. They are
// those of Cyclone DDS 0.10 to 11 and of Fast DDS 2.3 to 3.6, and the specification's for others.
package diagnose

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Side is one endpoint of a pair, with what counts of its participant.
type Side struct {
	rtps.EndpointData
	Domain  uint32
	Tag     string
	Vendor  rtps.VendorID
	Release Release
}

// Outcome says what a finding, or all of a pair's, amounts to.
type Outcome string

const (
	// Compatible promises that nothing announced prevents a match, not that data flows.
	Compatible Outcome = "compatible"
	// Undecided leaves it to the applications, which know more than they announce.
	Undecided Outcome = "undecided"
	// Incompatible means that at least one of the two applications refuses the other.
	Incompatible Outcome = "incompatible"
)

// Cause names what differs. The values are stable.
type Cause string

// The causes, in the order in which a verdict lists them.
const (
	CauseDomain           Cause = "domain"
	CauseTag              Cause = "tag"
	CauseTopic            Cause = "topic"
	CausePartition        Cause = "partition"
	CauseType             Cause = "type"
	CauseKey              Cause = "key"
	CauseReliability      Cause = "reliability"
	CauseDurability       Cause = "durability"
	CauseDeadline         Cause = "deadline"
	CauseLatencyBudget    Cause = "latency_budget"
	CauseLiveliness       Cause = "liveliness"
	CauseLivelinessLease  Cause = "liveliness_lease"
	CauseOwnership        Cause = "ownership"
	CauseDestinationOrder Cause = "destination_order"
	CausePresentation     Cause = "presentation"
	CauseRepresentation   Cause = "data_representation"
	CausePositiveAcks     Cause = "positive_acks"
)

// Finding is one difference between the two. Names from the network are quoted
// in it, so its text is safe to print.
type Finding struct {
	Cause Cause `json:"cause"`
	// Outcome is Compatible for a difference that these vendors overlook and others would not.
	Outcome Outcome `json:"outcome"`
	// Offered is the writer's value and Requested the reader's.
	Offered   string `json:"offered"`
	Requested string `json:"requested"`
	// Advice is the next step, or why the outcome is not the usual one.
	Advice string `json:"advice"`
}

// String returns the finding as one line.
func (f Finding) String() string {
	verbs := [2]string{"offers", "requests"}
	if slices.Contains([]Cause{CauseDomain, CauseTag, CauseTopic, CausePartition, CauseType, CauseKey}, f.Cause) {
		verbs = [2]string{"has", "has"}
	}
	return fmt.Sprintf("%s: the writer %s %s, the reader %s %s; %s",
		strings.ReplaceAll(string(f.Cause), "_", " "), verbs[0], f.Offered, verbs[1], f.Requested, f.Advice)
}

// Verdict is the judgement on a pair.
type Verdict struct {
	// Outcome is the worst of the findings'.
	Outcome  Outcome   `json:"outcome"`
	Findings []Finding `json:"findings"`
}

// Add includes a finding, and leaves those of v's copies as they are.
func (v *Verdict) Add(f Finding) {
	v.Findings, v.Outcome = append(slices.Clip(v.Findings), f), worst(v.Outcome, f.Outcome)
}

// worst also ranks a caller's own outcomes, between Undecided and Incompatible.
func worst(a, b Outcome) Outcome {
	if b == Incompatible || a == Compatible || a == Undecided && b != Compatible {
		return b
	}
	return a
}

func acceptsIf(match bool) Outcome {
	if match {
		return Compatible
	}
	return Incompatible
}

// either is the outcome when it is not known which of two rules applies.
func either(a, b Outcome) Outcome {
	if a != b {
		return Undecided
	}
	return a
}

// Judge returns every reason, not just the first, why a writer and a reader may not match.
// Its work is bounded whatever they announce, and [Cost] estimates it.
func Judge(writer, reader Side) Verdict {
	j := judge{w: &writer, r: &reader, Verdict: Verdict{Outcome: Compatible, Findings: []Finding{}}}
	j.identity()
	j.partitions()
	j.types()
	j.qos()
	j.representation()
	j.positiveAcks()
	return j.Verdict
}

type judge struct {
	w, r *Side
	Verdict
}

func (j *judge) add(cause Cause, outcome Outcome, offered, requested, advice string) {
	j.Add(Finding{cause, outcome, offered, requested, advice})
}

func (j *judge) identity() {
	w, r := j.w, j.r
	if w.Domain != r.Domain {
		j.add(CauseDomain, Incompatible, fmt.Sprint(w.Domain), fmt.Sprint(r.Domain), "run both in one domain (ROS_DOMAIN_ID in ROS 2)")
	}
	if w.Tag != r.Tag {
		j.add(CauseTag, Incompatible, quoteOr(w.Tag, "none"), quoteOr(r.Tag, "none"), "give both the same domain tag")
	}
	if w.Topic != r.Topic {
		j.add(CauseTopic, Incompatible, quoted(w.Topic), quoted(r.Topic), "use one topic name")
	}
}

func quoteOr(s, empty string) string {
	if s == "" {
		return empty
	}
	return quoted(s)
}

// quoted shortens what is longer than any usual name.
func quoted(s string) string {
	const most = 256
	if len(s) > most {
		return strconv.Quote(s[:most]) + "..."
	}
	return strconv.Quote(s)
}

// joinSome joins the first few of n items, since a list from the network may be long.
func joinSome(n int, separator string, item func(int) string) string {
	const most = 8
	var items []string
	for i := range min(n, most) {
		items = append(items, item(i))
	}
	if n > most {
		items = append(items, fmt.Sprintf("%d more", n-most))
	}
	return strings.Join(items, separator)
}
