package survey

import (
	"fmt"

	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// The causes that only the repository knows, besides those of package diagnose.
const (
	CauseDrain      diagnose.Cause = "drain"
	CausePolicy     diagnose.Cause = "policy"
	CauseConfined   diagnose.Cause = "confined"
	CauseUnreadable diagnose.Cause = "unreadable"
)

// Withheld is the outcome for a pair that a drain, a policy or confinement keeps apart.
const Withheld diagnose.Outcome = "withheld"

// Member is an endpoint of a topic.
type Member struct {
	topictree.Endpoint
	Owner topictree.Participant
	// Drain is the id of a drain that holds it, if any does.
	Drain string

	reach reach.Reach // the owner's
	load  diagnose.Load
	// skipped marks a writer that a sample left out.
	skipped    bool
	side       *diagnose.Side
	unreadable bool
	class      int
}

func membersOf(tree *topictree.Tree, drains []linklock.Drain, topic string, keep func(topictree.Participant) bool) (members []Member) {
	for e := range tree.EndpointsOn(topic) {
		owner, _ := tree.Participant(e.GUID.Prefix)
		owner.Tag = reach.OwnTag(owner.Tag)
		if !keep(owner) {
			continue
		}
		m := Member{Endpoint: e, Owner: owner, reach: reach.Of(owner.Data), load: diagnose.LoadOf(e.Partitions)}
		for i := 0; i < len(drains) && m.Drain == ""; i++ {
			if drains[i].Hold.Selects(owner, e) {
				m.Drain = drains[i].ID
			}
		}
		members = append(members, m)
	}
	return members
}

// Side returns what the endpoint announced. A client other than the agent may register
// bytes that are no announcement: the QoS is then the default, and readable is false.
func (m *Member) Side() (side *diagnose.Side, readable bool) {
	if m.side == nil {
		data, err := rtps.ParseEndpoint(m.Data, m.Role)
		m.unreadable = err != nil
		if m.unreadable {
			data = rtps.EndpointData{Role: m.Role, QoS: rtps.DefaultQoS(m.Role)}
		}
		data.GUID, data.Topic, data.Type, data.Partitions = m.GUID, m.Topic, m.Type, m.Partitions
		m.side = &diagnose.Side{EndpointData: data, Domain: m.Owner.Domain, Tag: m.Owner.Tag, Vendor: m.Owner.Vendor}
		if m.Owner.Vendor == rtps.VendorFastDDS {
			owner, _ := rtps.ParseParticipant(m.Owner.Data) // An unreadable one may be of any release.
			m.side.Release = diagnose.ReleaseOf(&owner)
		}
	}
	return m.side, !m.unreadable
}

// judge gives verdicts. On a crowded topic most endpoints announce the same, so it
// can sort them into classes and judge each pair of classes once.
type judge struct {
	classes  map[string]int
	verdicts map[[2]int]diagnose.Verdict
}

func newJudge(crowded bool) judge {
	if !crowded {
		return judge{}
	}
	return judge{map[string]int{}, map[[2]int]diagnose.Verdict{}}
}

// verdict returns findings that the caller must not change.
func (j judge) verdict(w, r *Member) diagnose.Verdict {
	if j.classes == nil {
		return judgePair(w, r)
	}
	key := [2]int{j.classOf(w), j.classOf(r)}
	verdict, known := j.verdicts[key]
	if !known {
		verdict = judgePair(w, r)
		j.verdicts[key] = verdict
	}
	return verdict
}

func (j judge) classOf(m *Member) int {
	if m.class == 0 {
		s, readable := m.Side()
		kind := byte(s.GUID.Entity)
		key := fmt.Sprintf("%#v %q %q %q %x/%x %d %d %q %d %t",
			s.QoS, s.Type, s.Partitions, s.Tag, s.TypeInformation, s.TypeObject, s.Domain, s.Vendor, s.Release, kind, readable)
		if j.classes[key] == 0 {
			j.classes[key] = len(j.classes) + 1
		}
		m.class = j.classes[key]
	}
	return m.class
}

func judgePair(w, r *Member) diagnose.Verdict {
	writer, writerReadable := w.Side()
	reader, readerReadable := r.Side()
	if writerReadable && readerReadable {
		return diagnose.Judge(*writer, *reader)
	}
	// Without both sides' QoS, only the rest can be compared.
	a, b := *writer, *reader
	a.QoS, b.QoS = rtps.DefaultQoS(a.Role), rtps.DefaultQoS(b.Role)
	verdict := diagnose.Judge(a, b)
	verdict.Add(diagnose.Finding{
		Cause: CauseUnreadable, Outcome: diagnose.Undecided, Advice: "an announcement cannot be decoded, so the QoS is not compared",
	})
	return verdict
}
