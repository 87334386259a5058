// Package repository is an agent's connection to the repository.
package repository

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/thin"
	"github.com/ttir-dds/ttir/pkg/client"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Connection keeps what this agent has registered. Peer to peer it has no client.
type Connection struct {
	State
	// Updates is nil peer to peer. The loop passes each one's status to [State.Note].
	Updates <-chan client.Update

	client *client.Client
	// localAddress is this host's on the last connection.
	localAddress atomic.Pointer[netip.Addr]

	registered map[rtps.GUIDPrefix]*client.Participant
	probes
	// hearingAt is when to tell whom the agent hears in the fallback.
	hearingAt time.Time
}

// State is how the connection stands.
type State struct {
	Connected, EverConnected bool
	// Lost is set while an attempt to connect has failed, so not before the first, and not during a short gap.
	Lost bool
	// gapEnd is when a connection that has ended counts as lost. It is zero unless that is awaited.
	gapEnd time.Time
	Node   string
	// Problem is why it is not connected, as last logged.
	Problem string
}

// Change is what one status has changed.
type Change struct {
	// Dropped and Returned say that a connection has ended or begun, and First that it is the first.
	Dropped, Returned, First bool
	// NewProblem says that the reason for not being connected differs from the last.
	NewProblem bool
}

// shortGap is how long an agent waits for another node or a new term before it falls back. Otherwise
// all agents would fall back at once, and exchange all their records, whenever the leader stumbles.
const shortGap = 1500 * time.Millisecond

// InGap reports whether the connection has ended, and is not yet lost.
func (r *State) InGap() bool { return !r.gapEnd.IsZero() }

// EndGap reports whether a gap has just become a loss, and otherwise returns when one will.
func (r *State) EndGap(now time.Time) (lost bool, next time.Time) {
	if !r.InGap() || now.Before(r.gapEnd) {
		return false, r.gapEnd
	}
	r.Lost, r.gapEnd = true, time.Time{}
	return true, time.Time{}
}

// Note takes in the client's status.
func (r *State) Note(now time.Time, s client.Status) Change {
	c := Change{
		Dropped: r.Connected && !s.Connected, Returned: s.Connected && !r.Connected, First: s.Connected && !r.EverConnected,
		NewProblem: !s.Connected && s.Err != nil && s.Err.Error() != r.Problem,
	}
	if c.NewProblem {
		r.Problem = s.Err.Error()
	} else if c.Returned {
		r.Problem = ""
	}
	// Silence is only noticed after a longer gap.
	if c.Dropped && !errors.Is(s.Err, dp.ErrSilent) && !errors.Is(s.Err, dp.ErrStalled) {
		r.gapEnd = now.Add(shortGap)
	} else if s.Connected {
		r.gapEnd = time.Time{}
	}
	r.Lost = !s.Connected && !r.InGap() && (r.EverConnected || s.Err != nil)
	r.Connected, r.EverConnected, r.Node = s.Connected, r.EverConnected || s.Connected, s.Node
	return c
}

// Open starts to connect. The agent names the discovery protocols that it speaks.
func Open(config client.Config, protocols []string) (*Connection, error) {
	r := &Connection{registered: make(map[rtps.GUIDPrefix]*client.Participant), probes: newProbes()}
	if len(config.Nodes) == 0 {
		return r, nil
	}
	dial := config.Dial
	if dial == nil {
		dial = thin.Dial
	}
	config.Inherit, config.Probe = true, true
	config.Dial = func(ctx context.Context, address string) (net.Conn, error) {
		conn, err := dial(ctx, address)
		if err != nil {
			return nil, err
		}
		if here, err := netip.ParseAddrPort(conn.LocalAddr().String()); err == nil {
			r.localAddress.Store(new(here.Addr()))
		}
		return conn, nil
	}
	var err error
	r.client, err = client.New(config)
	if err != nil {
		return nil, fmt.Errorf("set up the link to the repository: %w", err)
	}
	r.Updates, r.answer = r.client.Updates(), r.client.Confirm
	r.client.SetProtocols(protocols...)
	return r, nil
}

// Close ends the connection, and withdraws nobody.
func (r *Connection) Close() {
	if r.client != nil {
		r.client.Close()
	}
}

// Register adds a participant, or replaces its record and keeps its endpoints.
func (r *Connection) Register(record topictree.Participant) (*client.Participant, error) {
	handle, err := r.client.Register(record)
	if err == nil {
		r.registered[record.Prefix] = handle
	}
	return handle, err
}

// Replace registers a participant with exactly these endpoints.
func (r *Connection) Replace(record topictree.Participant, endpoints []topictree.Endpoint) error {
	var writers, readers []topictree.Endpoint
	for _, e := range endpoints {
		if e.Role == rtps.RoleWriter {
			writers = append(writers, e)
		} else {
			readers = append(readers, e)
		}
	}
	handle, err := r.client.RegisterWith(record, writers, readers)
	if handle != nil {
		r.registered[record.Prefix] = handle
	}
	return err
}

// Unregister withdraws a participant, if it is registered.
func (r *Connection) Unregister(prefix rtps.GUIDPrefix) {
	if handle := r.registered[prefix]; handle != nil {
		handle.Close()
	}
	delete(r.registered, prefix)
	r.forget(prefix)
}

// Ask keeps a probe until it is answered. It reports false if the participant is not registered.
func (r *Connection) Ask(probe client.Probe) bool {
	if r.registered[probe.Prefix] == nil {
		return false
	}
	r.asked[probe.Prefix] = probe
	return true
}

// SetAddresses tells the repository this host's addresses.
func (r *Connection) SetAddresses(addresses []netip.Addr) {
	if r.client != nil {
		r.client.SetAddresses(addresses)
	}
}

// hearingDelay lets the other agents return after a change of leader, so that each need not name all the rest.
const hearingDelay = 4 * time.Second

// TouchHeard notes a change in which agents are heard in the fallback, or that the repository has returned.
func (r *Connection) TouchHeard(now time.Time) {
	r.hearingAt = deadline.Earliest(r.hearingAt, now.Add(hearingDelay))
}

// TellHeard names those agents when that is due, so that link locks go on protecting their readers. It returns when to call again.
func (r *Connection) TellHeard(now time.Time, heard func() []string) time.Time {
	if !r.hearingAt.IsZero() && !now.Before(r.hearingAt) {
		r.hearingAt = time.Time{}
		if r.Connected {
			r.client.SetHeard(heard())
		}
	}
	return r.hearingAt
}

// Handle returns a registered participant, or nil.
func (r *Connection) Handle(prefix rtps.GUIDPrefix) *client.Participant { return r.registered[prefix] }

// Registered yields the registered participants, which may be unregistered meanwhile.
func (r *Connection) Registered() iter.Seq[rtps.GUIDPrefix] { return maps.Keys(r.registered) }

// SetAdopted tells the repository which orphans this agent hears.
func (r *Connection) SetAdopted(prefixes []rtps.GUIDPrefix) {
	if r.client != nil {
		r.client.SetAdopted(prefixes)
	}
}

// AskDeparted asks who has left lately. The answer comes in an update.
func (r *Connection) AskDeparted() {
	if r.client != nil {
		r.client.AskDeparted()
	}
}

// AskEverything asks for all records of other agents, from now on.
func (r *Connection) AskEverything() {
	if r.client != nil {
		r.client.AskEverything()
	}
}

// InUse reports whether the agent has a repository at all.
func (r *Connection) InUse() bool { return r.client != nil }

// LocalAddress returns this host's address on the last connection, or nil.
func (r *Connection) LocalAddress() *netip.Addr { return r.localAddress.Load() }
