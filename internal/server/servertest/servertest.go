// Package servertest runs real nodes and clients on loopback, for tests.
package servertest

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/internal/repo"
	"github.com/ttir-dds/ttir/internal/server"
	"github.com/ttir-dds/ttir/pkg/client"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Patience is how long a test waits for what must happen.
const Patience = time.Minute

// Must ends the test on an error.
func Must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// Eventually waits until check returns nil.
func Eventually(tb testing.TB, check func() error) {
	tb.Helper()
	deadline := time.Now().Add(Patience)
	for err := check(); err != nil; err = check() {
		if time.Now().After(deadline) {
			tb.Fatalf("gave up waiting: %v", err)
		}
		time.Sleep(20 * time.Millisecond)
	}
}

// Node is a running node. It stops when the test ends, if not before.
type Node struct {
	*server.Server
	Stop func()
}

// Defaults fills in free ports, a temporary store and the default limits.
func Defaults(tb testing.TB, c server.Config) server.Config {
	c.Listen, c.HTTP = cmp.Or(c.Listen, "127.0.0.1:0"), cmp.Or(c.HTTP, "127.0.0.1:0")
	c.DataDir, c.Grace = cmp.Or(c.DataDir, tb.TempDir()), cmp.Or(c.Grace, repo.DefaultGrace)
	c.MaxConnections, c.MaxRate = cmp.Or(c.MaxConnections, server.DefaultMaxConnections), cmp.Or(c.MaxRate, server.DefaultMaxRate)
	return c
}

// Launch starts a node, and does not wait for a leader.
func Launch(tb testing.TB, config server.Config) *Node {
	tb.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	tb.Cleanup(cancel)
	s, err := server.Open(ctx, Defaults(tb, config))
	Must(tb, err)
	done := make(chan error, 1)
	go func() { done <- s.Run(ctx) }()
	n := &Node{s, sync.OnceFunc(func() {
		cancel()
		if err := cmp.Or(<-done, s.Close()); err != nil {
			tb.Error(err)
		}
	})}
	tb.Cleanup(n.Stop)
	return n
}

// Start returns a node that is ready.
func Start(tb testing.TB, config server.Config) *Node {
	tb.Helper()
	n := Launch(tb, config)
	Eventually(tb, func() error { return n.Node().Status().Problem })
	return n
}

// Agent is a client that registers made-up participants.
type Agent struct{ *client.Client }

// Connect starts a client, which the caller closes.
func Connect(config client.Config) (Agent, error) {
	c, err := client.New(config)
	if err != nil {
		return Agent{}, err
	}
	go func() {
		for open := true; open; {
			_, open = <-c.Updates()
		}
	}()
	c.SetProtocols("TTIR-DP", "SDPBloom", "SDP")
	return Agent{c}, nil
}

// Agent connects a client without credentials, for the length of the test.
func (n *Node) Agent(tb testing.TB, name string) Agent {
	tb.Helper()
	a, err := Connect(client.Config{Name: name, Nodes: []string{n.Address()}})
	Must(tb, err)
	tb.Cleanup(a.Close)
	return a
}

// Prefix returns the GUID prefix of participant id.
func Prefix(id int) rtps.GUIDPrefix { return rtps.GUIDPrefix{1, 16, 10: byte(id >> 8), 11: byte(id)} }

// Run is Put, and then waits until all is stored.
func (a Agent) Run(tb testing.TB, id int, words ...string) *client.Participant {
	tb.Helper()
	p, err := a.Put(id, words...)
	Must(tb, err)
	Must(tb, a.Stored())
	return p
}

// Stored waits until the repository has all that was put.
func (a Agent) Stored() error {
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	return a.Flush(ctx)
}

// Put registers participant id. A word "w:TOPIC" or "r:TOPIC" is a reliable endpoint,
// which the words "best-effort", "transient-local", "garbled", "type:NAME" and
// "partition:NAME" after it change. "name:NAME", "domain:N" and "observer" describe the participant.
func (a Agent) Put(id int, words ...string) (*client.Participant, error) {
	record := topictree.Participant{Prefix: Prefix(id), Vendor: rtps.VendorCyclone, Data: []byte("announcement")}
	var endpoints []*rtps.EndpointData
	var last *rtps.EndpointData
	garbled := map[*rtps.EndpointData]bool{}
	for _, word := range words {
		switch key, value, _ := strings.Cut(word, ":"); key {
		case "w", "r":
			role, kind := rtps.RoleWriter, 3
			if key == "r" {
				role, kind = rtps.RoleReader, 4
			}
			guid := rtps.GUID{Prefix: record.Prefix, Entity: rtps.EntityID((len(endpoints)+1)<<8 | kind)}
			last = &rtps.EndpointData{GUID: guid, Role: role, Topic: value, Type: "Sample", QoS: rtps.DefaultQoS(role)}
			last.QoS.Reliability, endpoints = rtps.Reliable, append(endpoints, last)
		case "best-effort":
			last.QoS.Reliability = rtps.BestEffort
		case "transient-local":
			last.QoS.Durability = rtps.TransientLocal
		case "garbled":
			garbled[last] = true
		case "type":
			last.Type = value
		case "partition":
			last.Partitions = append(last.Partitions, value)
		case "domain":
			domain, err := strconv.ParseUint(value, 10, 32)
			if err != nil {
				return nil, err
			}
			record.Domain = uint32(domain)
		case "name":
			var err error
			record.Data, err = (&rtps.ParticipantData{Prefix: record.Prefix, Name: value}).AppendBinary(nil)
			if err != nil {
				return nil, err
			}
		case "observer":
			record.Observer = true
		default:
			return nil, fmt.Errorf("unknown word %q", word)
		}
	}
	p, err := a.Register(record)
	for i := 0; err == nil && i < len(endpoints); i++ {
		e, data := endpoints[i], []byte("no announcement")
		if !garbled[e] {
			data, err = e.AppendBinary(nil)
		}
		if err == nil {
			err = p.Put(topictree.Endpoint{GUID: e.GUID, Role: e.Role, Topic: e.Topic, Type: e.Type, Partitions: e.Partitions, Data: data})
		}
	}
	return p, err
}

// FreeUDPPort returns a loopback port that was unused a moment ago.
func FreeUDPPort(tb testing.TB) uint16 {
	tb.Helper()
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	Must(tb, err)
	defer conn.Close()
	return conn.LocalAddr().(*net.UDPAddr).AddrPort().Port()
}
