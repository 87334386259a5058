// Package workload runs simulated agents on the real client, for benchmarks.
//
// Each participant writes topics of its own and reads as many of other participants,
// so every endpoint has exactly one counterpart, at another agent.
package workload

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ttir-dds/ttir/pkg/client"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// announcementBytes is the size of Fast DDS 2.9's announcements, the larger of the
// two vendors'. Ours are padded to it with user data.
const announcementBytes = 392

// Config is the shape of a fleet. Participants must be a multiple of Agents, and there must be at least two agents.
type Config struct {
	Agents, Participants int
	// Endpoints is the number of each participant. With 1, half write and half read.
	Endpoints int
	// Client is given to every agent, with a name of its own.
	Client client.Config
}

// Fleet is a set of running agents.
type Fleet struct {
	config  Config
	agents  []*agent
	running sync.WaitGroup
	tally
}

// tally counts what agents were told.
type tally struct{ introduced, withdrawn, removals atomic.Int64 }

// Known counts the endpoints that were introduced and not withdrawn.
func (t *tally) Known() int { return int(t.introduced.Load() - t.withdrawn.Load()) }

// Removals counts the records that were withdrawn.
func (t *tally) Removals() int64 { return t.removals.Load() }

type agent struct {
	*client.Client
	// streams counts those that it has tried to open.
	streams atomic.Int64
	// lost is why it was last without the repository.
	lost atomic.Pointer[error]
}

func startAgent(config client.Config, t *tally, running *sync.WaitGroup) (*agent, error) {
	a, token := &agent{}, config.Token
	config.Token = func() string {
		a.streams.Add(1)
		if token == nil {
			return ""
		}
		return token()
	}
	c, err := client.New(config)
	if err != nil {
		return nil, err
	}
	a.Client = c
	running.Go(func() {
		for u := range c.Updates() {
			if err := u.Status.Err; err != nil {
				a.lost.Store(&err)
			}
			t.introduced.Add(int64(len(u.Changes.Endpoints)))
			t.removals.Add(int64(len(u.Changes.Removed)))
			for _, guid := range u.Changes.Removed {
				if !guid.IsParticipant() {
					t.withdrawn.Add(1)
				}
			}
		}
	})
	return a, nil
}

// Streams counts those that the agent has tried to open.
func (a *agent) Streams() int64 { return a.streams.Load() }

// Start connects the agents, with no participants yet. The caller must close the fleet.
func Start(config Config) (*Fleet, error) {
	f := &Fleet{config: config}
	for i := range config.Agents {
		config.Client.Name = fmt.Sprintf("host%04d", i)
		a, err := startAgent(config.Client, &f.tally, &f.running)
		if err != nil {
			f.Close()
			return nil, err
		}
		f.agents = append(f.agents, a)
	}
	return f, nil
}

// Register starts every participant. It does not wait for the repository.
func (f *Fleet) Register() error {
	random := rand.NewChaCha8([32]byte{1})
	for i := range f.config.Participants {
		host := i % f.config.Agents
		address := netip.AddrFrom4([4]byte{10, 0, byte(host >> 8), byte(host)})
		locators := []rtps.Locator{rtps.UDPLocator(netip.AddrPortFrom(address, uint16(7411+2*(i/f.config.Agents))))}
		data := rtps.ParticipantData{Vendor: 0x010f, Version: rtps.ProtocolVersion{Major: 2, Minor: 3}, Lease: 20 * time.Second, DefaultUnicast: locators, MetatrafficUnicast: locators}
		_, _ = random.Read(data.Prefix[:])
		binary.BigEndian.PutUint16(data.Prefix[:], uint16(data.Vendor))
		payload, err := padded(data.AppendBinary, &data.UserData)
		if err != nil {
			return err
		}
		p, err := f.agents[host].Register(topictree.Participant{Prefix: data.Prefix, Vendor: data.Vendor, Version: data.Version, Data: payload})
		if err != nil {
			return err
		}
		var endpoints [2][]topictree.Endpoint
		for n := range f.config.Endpoints {
			e := f.endpoint(i, n)
			e.GUID.Prefix, e.Unicast = data.Prefix, locators
			payload, err := padded(e.AppendBinary, &e.UserData)
			if err != nil {
				return err
			}
			side := &endpoints[e.Role-rtps.RoleWriter]
			*side = append(*side, topictree.Endpoint{GUID: e.GUID, Role: e.Role, Topic: e.Topic, Type: e.Type, Data: payload})
		}
		if err := errors.Join(p.Publish(endpoints[0]...), p.Subscribe(endpoints[1]...)); err != nil {
			return err
		}
	}
	return nil
}

// endpoint describes endpoint n of participant i. A reader's topic is written by a
// participant a little ahead, which has another agent.
func (f *Fleet) endpoint(i, n int) rtps.EndpointData {
	role, owner, signal := rtps.RoleWriter, i, n/2
	if n%2 == 1 || f.config.Endpoints == 1 && i%2 == 1 {
		role, owner = rtps.RoleReader, (i+1+signal%(f.config.Agents-1))%f.config.Participants
	}
	return rtps.EndpointData{
		GUID: rtps.GUID{Entity: rtps.EntityID(n+1)<<8 | rtps.EntityID(2+role)}, Role: role, QoS: rtps.DefaultQoS(role),
		Topic: fmt.Sprintf("plant/cell%04d/unit%d/signal%d", owner%f.config.Agents, owner/f.config.Agents, signal), Type: "demo::Sample",
	}
}

func padded(encode func([]byte) ([]byte, error), userData *[]byte) ([]byte, error) {
	bare, err := encode(nil)
	if err != nil {
		return nil, err
	}
	const header = 8
	*userData = make([]byte, max(0, announcementBytes-len(bare)-header))
	return encode(nil)
}

// Matched reports whether every endpoint's counterpart has been told of it.
func (f *Fleet) Matched() bool { return f.Known() >= f.config.Participants*f.config.Endpoints }

// Sessions returns how many streams each agent has tried to open.
func (f *Fleet) Sessions() []int64 {
	sessions := make([]int64, len(f.agents))
	for i, a := range f.agents {
		sessions[i] = a.Streams()
	}
	return sessions
}

// Causes counts the reasons that agents give for the streams that they have lost since Sessions.
func (f *Fleet) Causes(since []int64) map[string]int {
	causes := map[string]int{}
	for i, a := range f.agents {
		if err := a.lost.Load(); err != nil && a.Streams() > since[i] {
			causes[(*err).Error()]++
		}
	}
	return causes
}

// Dropped counts the agents that have lost the stream which they had at an earlier result of Sessions.
func (f *Fleet) Dropped(since []int64) (count int) {
	for i, a := range f.agents {
		if !a.Status().Connected || a.Streams() > since[i] {
			count++
		}
	}
	return count
}

// Resynchronised reports whether every agent is connected, in a later session than
// an earlier result of Sessions shows. With nil, any session will do.
func (f *Fleet) Resynchronised(since []int64) bool {
	for i, a := range f.agents {
		if since != nil && a.Streams() <= since[i] || !a.Status().Connected {
			return false
		}
	}
	return true
}

// Close disconnects the agents.
func (f *Fleet) Close() {
	for _, a := range f.agents {
		f.running.Go(a.Close)
	}
	f.running.Wait()
}
