package diagnose

import (
	"fmt"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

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
			j.add(cause, Compatible, offered.String(), requested.String(), "Fast DDS does not check this, but other implementations do")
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
}

// representation needs no version. Fast DDS began to announce the policy and to check it in
// one release, 2.13, and two endpoints can only differ in it if one of them announces it.
func (j *judge) representation() {
	used, accepted := representationsOf(&j.w.QoS)[:1], representationsOf(&j.r.QoS)
	if !slices.Contains(accepted, used[0]) {
		j.add(CauseRepresentation, Incompatible, used.String(), accepted.String(), "add the writer's to the reader's list")
	} else if used[0] != rtps.XCDR1 && used[0] != rtps.XCDR2 && j.anyFastDDS() {
		j.add(CauseRepresentation, Incompatible, used.String(), accepted.String(), "Fast DDS takes only XCDR1 and XCDR2")
	}
}

// positiveAcks is a rule of Fast DDS, which also applies it to other vendors' endpoints.
func (j *judge) positiveAcks() {
	disabled := func(s *Side) bool {
		return s.QoS.NoPositiveAcks && (s.Vendor == rtps.VendorFastDDS || s.Vendor == vendorConnext)
	}
	if j.anyFastDDS() && disabled(j.r) && !disabled(j.w) {
		j.add(CausePositiveAcks, Incompatible, "to wait for them", "to send none", "set disablePositiveAcks on the writer too, or on neither")
	}
}

func (j *judge) anyFastDDS() bool {
	return j.w.Vendor == rtps.VendorFastDDS || j.r.Vendor == rtps.VendorFastDDS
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
