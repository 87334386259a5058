// Package diagnose explains, from their announcements alone, whether a writer
// and a reader can match, and reads ROS 2's names out of DDS ones. It does no I/O.
//
// Each application decides for itself, and vendors do not all follow the
// specification, so a pair is judged by the rules of both its vendors. They are
// those of Cyclone DDS 0.10 and Fast DDS 2.9, and the specification's for others.
package diagnose

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Side is one endpoint of a pair, with what counts of its participant.
type Side struct {
	rtps.EndpointData
	Domain uint32
	Tag    string
	Vendor rtps.VendorID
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

// Judge returns every reason, not just the first, why a writer and a reader may not match.
func Judge(writer, reader Side) Verdict {
	j := judge{w: &writer, r: &reader, Verdict: Verdict{Outcome: Compatible, Findings: []Finding{}}}
	j.identity()
	j.partitions()
	j.types()
	j.qos()
	return j.Verdict
}

type judge struct {
	w, r *Side
	Verdict
}

func (j *judge) add(cause Cause, outcome Outcome, offered, requested, advice string) {
	j.Findings = append(j.Findings, Finding{cause, outcome, offered, requested, advice})
	if outcome != Compatible && j.Outcome != Incompatible {
		j.Outcome = outcome
	}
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
		j.add(CauseTopic, Incompatible, strconv.Quote(w.Topic), strconv.Quote(r.Topic), "use one topic name")
	}
}

func quoteOr(s, empty string) string {
	if s == "" {
		return empty
	}
	return strconv.Quote(s)
}

// types follows XTypes 7.6.3.4: if both sides describe their types, those decide, and otherwise the names.
func (j *judge) types() {
	w, r := j.w, j.r
	offered, requested := strconv.Quote(w.Type), strconv.Quote(r.Type)
	described := len(w.TypeInformation) > 0 && len(r.TypeInformation) > 0
	switch {
	case described && (w.Type != r.Type || !bytes.Equal(minimalType(w.TypeInformation), minimalType(r.TypeInformation))):
		j.add(CauseType, Undecided, offered, requested,
			"their XTypes descriptions differ, so they match only if the reader's type is assignable from the writer's")
	case w.Type != r.Type:
		j.add(CauseType, Incompatible, offered, requested, "use one type name")
	}
	if offered, requested := keyedness(w.GUID.Entity), keyedness(r.GUID.Entity); offered != requested {
		j.add(CauseKey, Incompatible, offered, requested, "build both from one definition of the type")
	}
}

// minimalType returns the hash that identifies a type for matching, or all of
// the TypeInformation if that does not start with one. The hash follows nested
// length headers, whose number depends on how the vendor encodes the member.
func minimalType(information []byte) []byte {
	const equivalenceMinimal, hashSize = 0xf1, 14
	for _, at := range []int{20, 16} {
		if len(information) > at+hashSize && information[at] == equivalenceMinimal {
			return information[at+1 : at+1+hashSize]
		}
	}
	return information
}

func keyedness(entity rtps.EntityID) string {
	if kind := entity & 0x3f; kind == 0x02 || kind == 0x07 {
		return "a keyed type"
	}
	return "a type without a key"
}

// qos applies the request-offer rules of DDS 2.2.3.
func (j *judge) qos() {
	w, r := &j.w.QoS, &j.r.QoS
	check := func(bad bool, cause Cause, offered, requested fmt.Stringer, advice string) {
		if bad {
			j.add(cause, Incompatible, offered.String(), requested.String(), advice)
		}
	}
	checkUnlessFastDDS := func(bad bool, cause Cause, offered, requested fmt.Stringer, advice string) {
		if bad && j.w.Vendor == rtps.VendorFastDDS && j.r.Vendor == rtps.VendorFastDDS {
			j.add(cause, Compatible, offered.String(), requested.String(), "Fast DDS 2.9 does not check this, but other implementations do")
		} else {
			check(bad, cause, offered, requested, advice)
		}
	}
	const (
		raise   = "raise the writer's or lower the reader's"
		shorten = "shorten the writer's or lengthen the reader's"
	)
	check(w.Reliability < r.Reliability, CauseReliability, w.Reliability, r.Reliability, "make the writer reliable or the reader best-effort")
	check(w.Durability < r.Durability, CauseDurability, w.Durability, r.Durability, raise)
	check(w.Deadline > r.Deadline, CauseDeadline, duration(w.Deadline), duration(r.Deadline), shorten)
	checkUnlessFastDDS(w.LatencyBudget > r.LatencyBudget, CauseLatencyBudget, duration(w.LatencyBudget), duration(r.LatencyBudget), shorten)
	check(w.Liveliness < r.Liveliness, CauseLiveliness, w.Liveliness, r.Liveliness, raise)
	check(w.LivelinessLease > r.LivelinessLease, CauseLivelinessLease, duration(w.LivelinessLease), duration(r.LivelinessLease), shorten)
	check(w.Ownership != r.Ownership, CauseOwnership, w.Ownership, r.Ownership, "give both the same kind")
	checkUnlessFastDDS(w.DestinationOrder < r.DestinationOrder, CauseDestinationOrder, w.DestinationOrder, r.DestinationOrder, raise)
	wp, rp := w.Presentation, r.Presentation
	checkUnlessFastDDS(wp.Scope < rp.Scope || rp.Coherent && !wp.Coherent || rp.Ordered && !wp.Ordered,
		CausePresentation, presentation(wp), presentation(rp), "raise the publisher's or lower the subscriber's")
	used, accepted := representationsOf(w)[:1], representationsOf(r)
	checkUnlessFastDDS(!slices.Contains(accepted, used[0]), CauseRepresentation, used, accepted, "add the writer's to the reader's list")
}

type duration time.Duration

func (d duration) String() string {
	if time.Duration(d) == rtps.Infinite {
		return "infinite"
	}
	return time.Duration(d).String()
}

type presentation rtps.Presentation

func (p presentation) String() string {
	s := p.Scope.String() + " scope"
	if p.Coherent {
		s += " with coherent access"
	}
	if p.Ordered {
		s += " with ordered access"
	}
	return s
}

type representations []rtps.Representation

func representationsOf(q *rtps.QoS) representations {
	if len(q.Representations) == 0 {
		return representations{rtps.XCDR1}
	}
	return q.Representations
}

func (rs representations) String() string {
	return joinSome(len(rs), " or ", func(i int) string { return rs[i].String() })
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
