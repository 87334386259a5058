package repo

import (
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/repo/orphan"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

const (
	// maxUpdateBytes bounds an update, well under what a follower can forward.
	maxUpdateBytes = 4 << 20
	// stepRecords is how many records of a view the node works on before it lets others have a turn.
	stepRecords = 8192
)

type sessionPhase uint8

const (
	sessionOpened    sessionPhase = iota // waiting for the Hello
	sessionWaiting                       // waiting for a leader
	sessionAttaching                     // waiting for the leader's reply
	sessionAttached                      // comparing the agent's view with the replica, before the Welcome
	sessionSyncing                       // taking the agent's difference
	sessionLive
)

// session is a node's side of one agent's stream: what the agent has, and what it is told next.
type session struct {
	*env
	port
	id    uint64
	phase sessionPhase
	hello *ttirv1.Hello
	// began is when the session opened, and later when it was attached.
	began time.Time

	// view is nil until the node knows what the agent has.
	view *topictree.View
	// listing is set from the first part of the agent's list until the view has taken the last.
	listing *dp.Listing
	// settled is set once records that the repository lacks may be removed on that evidence alone.
	settled bool
	marks   orphan.Marks

	// update is with the leader.
	update     *ttirv1.Update
	updateSent time.Time

	// What the next messages carry.
	inherited          topictree.Delta
	welcome            *ttirv1.Welcome
	reply              *ttirv1.Reply
	changes            topictree.Delta
	released           []rtps.GUID
	orphaned, attended []rtps.GUIDPrefix
	rulesDue           bool
	syncedDue          bool
	departedDue        bool
}

// takeUpdate checks an update, and leaves what the leader needs of it in s.update.
func (s *session) takeUpdate(r *replica, u *ttirv1.Update) error {
	if s.view == nil && (u.GetSynced() || len(u.GetView()) > 0) {
		s.openView(r)
		s.listing = &dp.Listing{}
	}
	if s.listing != nil {
		if err := s.listing.Add(u.GetView()); err != nil {
			return err
		}
	}
	if u.GetEverything() && s.view != nil {
		s.view.SeeEverything()
	}
	if err := s.marks.Take(u); err != nil {
		return err
	}
	s.departedDue = u.GetAskDeparted()
	u = &ttirv1.Update{Changes: u.GetChanges(), Synced: u.GetSynced(), Confirmed: u.GetConfirmed(), Report: u.GetReport(), Heard: u.GetHeard()}
	if size := proto.Size(u); size > maxUpdateBytes {
		return fmt.Errorf("an update has %d bytes, over the limit of %d", size, maxUpdateBytes)
	}
	s.update, s.updateSent = u, s.now
	return nil
}

// openView starts following the agent's counterparts.
//
// A record that the agent has and the repository lacks may have left. But the store
// may as well have been wiped, or the record's agent expired while nobody could reach
// the repository. So it is removed only once its agent has resynchronised without it,
// or has had a whole grace period to do so in sight of this session.
func (s *session) openView(r *replica) {
	s.view = r.tree.AgentView(s.hello.GetAgent())
	s.view.KeepMissing(func(agent string) bool { return !s.settled && !r.isLive(agent) })
	if s.hello.GetEverything() {
		s.view.SeeEverything()
	}
}

// compareView takes a step toward knowing whether the agent has just what a new view would show, and reports
// whether it was the last. If the digests agree, all that counts as shown. If not, the view is left nil.
func (s *session) compareView(r *replica) (done bool) {
	if s.hello.GetViewDigest() == 0 {
		return true // Its list is empty, which is quicker to ask for.
	}
	if s.view == nil {
		s.openView(r)
	}
	if _, more := s.view.SomeChanges(stepRecords); more {
		return false
	}
	if s.view.Digest() != s.hello.GetViewDigest() {
		s.view.Close()
		s.view = nil
	}
	return true
}

// readListing takes a step through what the agent has listed so far, and reports whether it was the last.
func (s *session) readListing() (done bool) {
	for item := range s.listing.Take(stepRecords) {
		s.view.Assume(item.GUID, item.Fingerprint, item.Agent)
	}
	done = !s.listing.Waiting()
	if done && s.phase == sessionLive {
		s.listing = nil
	}
	return done
}

// greet makes the Welcome from what the agent and the replica have. One commit may admit thousands of
// agents, so this waits until the stream asks, and the node does other work in between.
func (s *session) greet(r *replica) {
	agent, tree := s.hello.GetAgent(), r.tree
	s.phase = sessionSyncing
	s.welcome = &ttirv1.Welcome{Protocol: dp.Protocol, Node: s.self.Name, WantView: s.view == nil, ViewInParts: s.view == nil}

	if own := dp.InventoryOf(tree, agent); own.Digest() != s.hello.GetOwnDigest() {
		s.welcome.OwnDiffers, s.welcome.Own = true, own.Encode()
	}
	if s.hello.GetInherit() {
		for p := range tree.ParticipantsOf(agent) {
			s.inherited.Participants = append(s.inherited.Participants, p)
			s.inherited.Endpoints = slices.AppendSeq(s.inherited.Endpoints, tree.EndpointsOf(p.Prefix))
		}
		dp.Sort(s.inherited)
	}
}

// next returns the message to send, or nil. If it has more to work out first, it wakes the stream again.
func (s *session) next(r *replica, departures *orphan.Departures) *ttirv1.NodeMessage {
	if s.err != nil {
		return nil
	}
	if s.phase == sessionAttached && !s.compareView(r) || s.listing != nil && !s.readListing() {
		s.wake()
		return nil
	}
	if s.phase == sessionAttached {
		s.greet(r)
	}
	m := &ttirv1.NodeMessage{}
	switch {
	case s.inherited.Len() > 0:
		m.Inherited = dp.Cut(&s.inherited)
	case s.welcome != nil:
		m.Welcome, s.welcome, s.inherited = s.welcome, nil, topictree.Delta{}
	case !s.fill(r, departures, m):
		return nil
	}
	s.counters.AgentMessagesOut++
	return m
}

// fill bundles all that is due, and reports whether anything is.
func (s *session) fill(r *replica, departures *orphan.Departures, m *ttirv1.NodeMessage) bool {
	if s.phase == sessionLive {
		// What a lagging node wrote back after a wipe may be older than the rules that the agent has.
		if s.rulesDue && !r.routing.Recovery().Incomplete() {
			m.Rules, s.rulesDue = r.routing.RulesFor(s.hello.GetAgent()).Encode(s.now), false
		}
		// An acknowledgement promises the counterparts that its update found, so it
		// waits behind changes that were collected before it.
		unfinished := s.changes.Len() > 0
		if !unfinished {
			unfinished = s.collectChanges(orphan.Facts{Tree: r.tree, Absences: &r.absences, Departures: departures, Live: r.isLive})
		}
		m.Changes = dp.Cut(&s.changes)
		m.More = s.changes.Len() > 0
		if !m.More {
			m.Released = dp.Encode(topictree.Delta{Removed: s.released})
			m.Orphaned, m.Attended = dp.EncodePrefixes(s.orphaned), dp.EncodePrefixes(s.attended)
			s.changes, s.released, s.orphaned, s.attended = topictree.Delta{}, nil, nil, nil
		}
		if unfinished || m.More {
			// An answer to a probe vouches for the changes before it, so it must follow them all.
			if len(m.GetRules().GetProbes()) > 0 {
				m.Rules.Probes, s.rulesDue = nil, true
			}
			s.wake()
			return saysSomething(m)
		}
		m.Synced, s.syncedDue = s.syncedDue, false
	}
	if s.reply != nil {
		m.Acknowledged, m.Refusals, m.Moved, s.reply = true, s.reply.GetRefusals(), s.reply.GetMoved(), nil
		if s.departedDue {
			m.Departed = departures.For(s.hello.GetAgent(), r.tree).Encode()
		}
	}
	return saysSomething(m)
}

func saysSomething(m *ttirv1.NodeMessage) bool {
	return m.Acknowledged || m.Synced || m.Rules != nil || len(m.Changes)+len(m.Released)+len(m.Orphaned)+len(m.Attended) > 0
}

// collectChanges takes the view's changes with their marks, and sets apart the removals of records that still exist.
// It reports whether the view has more. Each step stands alone, since the next may bring back what it removes.
func (s *session) collectChanges(facts orphan.Facts) (more bool) {
	s.changes, more = s.view.SomeChanges(stepRecords)
	s.orphaned, s.attended = s.marks.Collect(facts, s.view, s.changes, more)
	s.changes.Removed = slices.DeleteFunc(s.changes.Removed, func(guid rtps.GUID) bool {
		_, exists := facts.Tree.Fingerprint(guid)
		if exists {
			s.released = append(s.released, guid)
		}
		return exists
	})
	return more
}
