package dp

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

type phase uint8

const (
	down     phase = iota // no stream
	opened                // the Hello is due
	greeted               // waiting for the Welcome
	syncing               // sending the difference
	awaiting              // waiting for the node's half of the resynchronisation
	live
)

// maxRefusals bounds the refusals that wait for Take.
const maxRefusals = 1024

// Agent is the agent's side of TTIR-DP. It takes messages and time, and returns
// messages. It is not safe for concurrent use.
type Agent struct {
	name        string
	incarnation uint64
	inherit     bool

	phase    phase
	out      outbox
	inFlight *topictree.Delta
	retryAt  time.Time
	lister   lister
	// acknowledged counts the updates that were answered.
	acknowledged uint64
	lingering    lingering

	report report
	heard  heard
	// ends are those of the drains that it last heard of.
	ends      Ends
	confirmed []Probe
	// everything says that the agent wants all records, and everythingSent that this session has asked.
	everything, everythingSent bool
	// probes holds those asked in this session, each with the number of the Take that returned it, or 0.
	probes      map[Probe]uint64
	takes       uint64
	view        Inventory
	partial     topictree.Delta
	inheritance topictree.Delta

	backlog backlog
	orphans orphans
	inquiry inquiry
	news    News
}

// News is what an Agent has learned since the last Take.
type News struct {
	Changes topictree.Delta
	// Inherited lists the records that the agent took over from an earlier run.
	Inherited topictree.Delta
	// Rules is set if they changed. Its probes are only the new ones.
	Rules    *Rules
	Refusals []Refusal
	// Orphaned and Attended apply before Changes.
	Orphaned, Attended []rtps.GUIDPrefix
	// Departed answers AskDeparted.
	Departed *Departed
}

// Refusal says why the repository did not store a record.
type Refusal struct {
	GUID      rtps.GUID
	Reason    string
	Temporary bool
}

// NewAgent returns an agent with no stream. With inherit, its first session takes
// over the records that the repository holds under the name; otherwise it removes them.
func NewAgent(name string, incarnation uint64, inherit bool) *Agent {
	return &Agent{name: name, incarnation: incarnation, inherit: inherit, out: newOutbox(), view: Inventory{}, backlog: newBacklog(), orphans: newOrphans()}
}

// Own returns the agent's own records, for reading only.
func (a *Agent) Own() *topictree.Tree { return a.out.own }

// PutParticipant adds or replaces one of the agent's participants.
func (a *Agent) PutParticipant(p topictree.Participant) error {
	p.Agent = a.name
	err := a.out.own.PutParticipant(p)
	a.out.changed(p.Prefix.GUID())
	return err
}

// PutEndpoint adds or replaces one of the agent's endpoints.
func (a *Agent) PutEndpoint(e topictree.Endpoint) error {
	err := a.out.own.PutEndpoint(e)
	a.out.changed(e.GUID)
	return err
}

// Remove withdraws an endpoint, or a participant with its endpoints.
func (a *Agent) Remove(guid rtps.GUID) { a.out.remove(guid) }

// SetProtocols sets what the agent reports of itself.
func (a *Agent) SetProtocols(protocols []string) {
	a.report.due = a.report.due || !slices.Equal(a.report.protocols, protocols)
	a.report.protocols = slices.Clone(protocols)
}

// SetAddresses sets the addresses that the agent reports for its host.
func (a *Agent) SetAddresses(addresses []netip.Addr) {
	packed := EncodeAddresses(addresses)
	packed = packed[:min(len(packed), 4*maxAddresses)]
	a.report.due = a.report.due || !slices.Equal(a.report.addresses, packed)
	a.report.addresses = packed
}

// SetHeard replaces the agents that it hears in the fallback, until the session ends.
func (a *Agent) SetHeard(agents []string) {
	agents = agentNames(agents)
	a.heard = heard{agents, a.heard.due || !slices.Equal(a.heard.agents, agents)}
}

// SetEnds takes the drains that the agent enforces from an earlier run.
func (a *Agent) SetEnds(ends Ends) { a.ends = ends }

// Confirm answers a probe, and those of the same participant that were taken no later.
// A probe that is no longer asked is ignored.
func (a *Agent) Confirm(p Probe) {
	latest, asked := a.probes[p]
	for other, taken := range a.probes {
		if asked && (other == p || other.Prefix == p.Prefix && 0 < taken && taken <= latest) && !slices.Contains(a.confirmed, other) {
			a.confirmed = append(a.confirmed, other)
		}
	}
}

// SetAdopted replaces the orphans that the agent hears itself. Those past MaxAdopted are left out.
func (a *Agent) SetAdopted(prefixes []rtps.GUIDPrefix) { a.orphans.adopt(prefixes) }

// AskDeparted asks every session for the latest departures, until one answers.
func (a *Agent) AskDeparted() { a.inquiry.open = true }

// AskEverything asks this session and every later one for all records of other agents.
func (a *Agent) AskEverything() { a.everything = true }

// Stored reports whether the repository has taken a participant from this agent.
func (a *Agent) Stored(prefix rtps.GUIDPrefix) bool {
	_, told := a.out.told.get(prefix.GUID())
	return told && a.phase == live && (a.inFlight == nil || !slices.ContainsFunc(a.inFlight.Participants, func(p topictree.Participant) bool { return p.Prefix == prefix }))
}

// Open starts a session on a new stream.
func (a *Agent) Open() {
	a.Close()
	a.phase = opened
}

// Close ends the session. Everything that the agent was told stays.
func (a *Agent) Close() {
	a.phase, a.inFlight, a.probes, a.confirmed = down, nil, nil, nil
	a.partial, a.inheritance, a.lingering = topictree.Delta{}, topictree.Delta{}, lingering{}
	a.orphans.sent, a.inquiry.sent, a.heard, a.everythingSent = nil, false, heard{}, false
}

// Live reports whether the session is resynchronised.
func (a *Agent) Live() bool { return a.phase == live }

// Settled reports whether the repository has answered every change so far.
func (a *Agent) Settled() bool {
	return a.phase == live && a.inFlight == nil && len(a.out.dirty) == 0
}

// RetryAt returns when Next may have a message with no other cause, or the zero time.
func (a *Agent) RetryAt() time.Time {
	if a.inFlight != nil || a.phase != live {
		return time.Time{}
	}
	return a.retryAt
}

// Next returns the message to send, or nil.
func (a *Agent) Next(now time.Time) *ttirv1.AgentMessage {
	if a.phase == opened {
		a.phase, a.report.due = greeted, true
		maps.DeleteFunc(a.ends, func(_ string, end time.Time) bool { return !end.After(now) })
		a.out.told = InventoryOf(a.out.own, a.name)
		return &ttirv1.AgentMessage{Hello: &ttirv1.Hello{
			Protocol: Protocol, Agent: a.name, Incarnation: a.incarnation, Inherit: a.inherit,
			OwnDigest: a.out.told.Digest(), ViewDigest: a.view.Digest(), Drains: a.ends.Encode(now), Everything: a.everything,
		}}
	}
	if a.inFlight != nil || a.phase != syncing && a.phase != live {
		return nil
	}
	if !a.retryAt.IsZero() && !a.retryAt.After(now) {
		a.retryAt = a.out.retry(now)
	}
	d := a.out.next()
	u := &ttirv1.Update{Changes: Encode(d), Confirmed: encodeProbes(a.confirmed)}
	if a.phase == syncing && len(a.out.dirty) == 0 {
		u.View = a.lister.next(a.view)
		if len(a.lister.rest) == 0 {
			a.phase, a.lister, u.Synced = awaiting, lister{}, true
			u.Orphaned = EncodePrefixes(a.orphans.marked.Sorted())
		}
	}
	u.Report, u.Heard = a.report.next(now), a.heard.next()
	u.Adopted, u.AskDeparted = a.orphans.nextAdopted(), a.phase == live && a.inquiry.ask()
	u.Everything = a.everything && !a.everythingSent && a.phase != syncing
	a.everythingSent = a.everythingSent || u.Everything
	// Lingering records wait for an acknowledgement, even if the changes cancelled out.
	if d.Len()+len(a.confirmed)+len(a.lingering)+len(u.View) == 0 && !u.Synced && u.Report == nil && u.Heard == nil && u.Adopted == nil && !u.AskDeparted && !u.Everything {
		return nil
	}
	a.inFlight, a.confirmed = &d, nil
	return &ttirv1.AgentMessage{Update: u}
}

// Receive takes a message from the node. After an error the stream must be closed.
func (a *Agent) Receive(m *ttirv1.NodeMessage, now time.Time) error {
	if a.phase == greeted {
		return a.welcome(m)
	}
	if a.phase < syncing {
		return errors.New("the node spoke before the agent")
	}
	if m.GetAcknowledged() {
		moved, err := DecodeInventory(m.GetMoved())
		if err != nil {
			return err
		}
		a.out.discover(moved)
		if err := a.acknowledge(m.GetRefusals(), now); err != nil {
			return err
		}
	}
	// Rules apply before the changes that come with them, so nothing held slips through.
	if m.GetRules() != nil {
		if err := a.setRules(m.GetRules(), now); err != nil {
			return err
		}
	}
	if w := m.GetDeparted(); w != nil && a.inquiry.sent {
		departed, err := decodeDeparted(w)
		if err != nil {
			return err
		}
		a.news.Departed, a.inquiry = &departed, inquiry{}
	}
	return a.takeChanges(m)
}

func (a *Agent) takeChanges(m *ttirv1.NodeMessage) error {
	d, changesErr := Decode(m.GetChanges())
	released, releasedErr := Decode(m.GetReleased())
	orphaned, orphanedErr := DecodePrefixes(m.GetOrphaned())
	attended, attendedErr := DecodePrefixes(m.GetAttended())
	if err := errors.Join(changesErr, releasedErr, orphanedErr, attendedErr); err != nil {
		return err
	}
	Append(&a.partial, d)
	if m.GetMore() {
		return nil
	}
	a.orphans.mark(orphaned, attended, a.partial.Participants, a.view)
	a.apply(a.partial)
	a.lingering.cancel(a.partial)
	a.partial = topictree.Delta{}
	if m.GetSynced() && a.phase == awaiting {
		a.phase = live
	}
	a.lingering.add(released.Removed, a.view, a.acknowledged+maxLinger)
	pending := a.inFlight != nil || len(a.out.dirty) > 0
	a.apply(a.lingering.take(a.acknowledged, pending))
	return nil
}

// apply changes the view, and queues the changes for Take.
func (a *Agent) apply(d topictree.Delta) {
	a.backlog.add(d, a.view)
	for _, guid := range d.Removed {
		if guid.IsParticipant() {
			_, seen := a.backlog.removed[guid]
			a.orphans.removed(guid.Prefix, seen)
		}
	}
}

func (a *Agent) welcome(m *ttirv1.NodeMessage) error {
	d, err := Decode(m.GetInherited())
	if err != nil {
		return err
	}
	Append(&a.inheritance, d)
	w := m.GetWelcome()
	if w == nil {
		return nil
	}
	if w.GetProtocol() != Protocol {
		return fmt.Errorf("node %s speaks TTIR-DP version %d and this agent version %d: run the same release on both", w.GetNode(), w.GetProtocol(), Protocol)
	}
	if a.inherit {
		a.takeOver(a.inheritance)
	}
	if w.GetOwnDiffers() {
		held, err := DecodeInventory(w.GetOwn())
		if err != nil {
			return err
		}
		a.out.reset(a.name, held)
	}
	a.phase, a.lister, a.inherit, a.inheritance = syncing, lister{}, false, topictree.Delta{}
	if w.GetWantView() {
		a.lister = lister{rest: a.view.prefixes(), inParts: w.GetViewInParts()}
	}
	return nil
}

// takeOver inherits the participants that the agent has not registered, with their
// endpoints. For the others, what the agent registered is the truth.
func (a *Agent) takeOver(d topictree.Delta) {
	inherited := map[rtps.GUIDPrefix]bool{}
	for _, p := range d.Participants {
		if _, own := a.out.own.Participant(p.Prefix); !own && a.PutParticipant(p) == nil {
			inherited[p.Prefix] = true
			a.news.Inherited.Participants = append(a.news.Inherited.Participants, p)
		}
	}
	for _, e := range d.Endpoints {
		if inherited[e.GUID.Prefix] && a.PutEndpoint(e) == nil {
			a.news.Inherited.Endpoints = append(a.news.Inherited.Endpoints, e)
		}
	}
}

func (a *Agent) acknowledge(refusals []*ttirv1.Refusal, now time.Time) error {
	if a.inFlight == nil {
		return errors.New("the node acknowledged an update that was not sent")
	}
	byGUID := map[rtps.GUID]refused{}
	for _, w := range refusals {
		prefix, err := Prefix(w.GetPrefix())
		if err != nil {
			return err
		}
		guid, r := rtps.GUID{Prefix: prefix, Entity: rtps.EntityID(w.GetEntity())}, refused{reason: w.GetReason()}
		if w.GetRetryMs() > 0 {
			r.retry = now.Add(time.Duration(w.GetRetryMs()) * time.Millisecond)
			a.retryAt = deadline.Earliest(a.retryAt, r.retry)
		}
		byGUID[guid] = r
		if a.out.refuse(guid, r) && len(a.news.Refusals) < maxRefusals {
			a.news.Refusals = append(a.news.Refusals, Refusal{guid, r.reason, !r.retry.IsZero()})
		}
	}
	a.out.accepted(*a.inFlight, byGUID)
	a.inFlight = nil
	a.acknowledged++
	return nil
}

func (a *Agent) setRules(w *ttirv1.Rules, now time.Time) error {
	rules, err := decodeRules(w, now)
	if err != nil {
		return err
	}
	asked := map[Probe]uint64{}
	rules.Probes = slices.DeleteFunc(rules.Probes, func(p Probe) bool {
		asked[p] = a.probes[p]
		return asked[p] > 0
	})
	a.probes, a.ends, a.news.Rules = asked, EndsOf(rules.Drains), &rules
	return nil
}

// Take returns the news, merged, and whether there are any.
func (a *Agent) Take() (News, bool) {
	n := a.news
	a.news = News{}
	n.Changes = a.backlog.take()
	n.Orphaned, n.Attended = a.orphans.take(n.Changes.Removed)
	a.takes++
	for p, taken := range a.probes {
		if taken == 0 {
			a.probes[p] = a.takes
		}
	}
	return n, n.Changes.Len()+n.Inherited.Len()+len(n.Refusals)+len(n.Orphaned)+len(n.Attended) > 0 || n.Rules != nil || n.Departed != nil
}
