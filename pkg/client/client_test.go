package client_test

import (
	"context"
	"errors"
	"net"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/ttir-dds/ttir/pkg/client"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// The tests that need a cluster are in internal/repo, which drives this client.

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want %q", err, text)
	}
}

func TestABadConfigIsRefused(t *testing.T) {
	for want, config := range map[string]client.Config{
		"cannot name an agent": {Name: "a b", Nodes: []string{"127.0.0.1:1"}},
		"no node":              {Name: "a"},
		"want HOST:PORT":       {Name: "a", Nodes: []string{"localhost"}},
	} {
		_, err := client.New(config)
		wantError(t, err, want)
	}
}

func TestAClientWithNoRepository(t *testing.T) {
	c, err := client.New(client.Config{Name: "a", Nodes: []string{"127.0.0.1:7370"}, Dial: func(context.Context, string) (net.Conn, error) {
		return nil, errors.New("the cable is out")
	}})
	check(err)
	wantError(t, (<-c.Updates()).Status.Err, "the cable is out")

	prefix := rtps.GUIDPrefix{1}
	p, err := c.Register(topictree.Participant{Prefix: prefix})
	check(err)
	w := topictree.Endpoint{GUID: rtps.GUID{Prefix: prefix, Entity: 0x102}, Role: rtps.RoleWriter, Topic: "t"}
	check(p.Publish(w))
	wantError(t, p.Subscribe(w), "is not a reader")
	w.Role = rtps.RoleReader
	wantError(t, p.Put(w), "is already a writer")
	w.GUID.Prefix[0]++
	wantError(t, p.Put(w), "does not belong to participant")

	ended, cancel := context.WithCancel(t.Context())
	cancel()
	wantError(t, c.Flush(ended), "the cable is out")
	c.Close()
	_, err = c.Register(topictree.Participant{Prefix: prefix})
	for _, err := range []error{err, p.Publish(), c.Flush(t.Context())} {
		if !errors.Is(err, client.ErrClosed) {
			t.Errorf("after Close: %v", err)
		}
	}
}

// A node that accepts and then says nothing is left without any help from TCP.
func TestAMuteNodeIsLeftForAnother(t *testing.T) {
	working, stop := startRepository()
	defer stop()
	mute, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	defer mute.Close()
	// The client picks its order at random, so the first dial is sent to the mute one.
	first := make(chan string, 1)
	first <- mute.Addr().String()
	c, err := client.New(client.Config{Name: "a", Nodes: []string{working, working}, Dial: func(_ context.Context, address string) (net.Conn, error) {
		select {
		case address = <-first:
		default:
		}
		return net.Dial("tcp", address)
	}})
	check(err)
	defer c.Close()
	wantError(t, (<-c.Updates()).Status.Err, "no sign of life")
	check(c.Flush(t.Context()))
}

func TestRegisterWithArrivesWhole(t *testing.T) {
	node, stop := startRepository()
	defer stop()
	open := func(name string) *client.Client {
		c, err := client.New(client.Config{Name: name, Nodes: []string{node}})
		check(err)
		return c
	}
	a, b := open("a"), open("b")
	defer a.Close()
	defer b.Close()
	register := func(c *client.Client, prefix rtps.GUIDPrefix) {
		_, err := c.RegisterWith(topictree.Participant{Prefix: prefix},
			[]topictree.Endpoint{{GUID: rtps.GUID{Prefix: prefix, Entity: 0x102}, Role: rtps.RoleWriter, Topic: "t"}},
			[]topictree.Endpoint{{GUID: rtps.GUID{Prefix: prefix, Entity: 0x207}, Role: rtps.RoleReader, Topic: "t"}})
		check(err)
		check(c.Flush(t.Context()))
	}
	register(a, rtps.GUIDPrefix{1})
	for i := range byte(20) {
		register(b, rtps.GUIDPrefix{2, i})
		u := <-a.Updates()
		for u.Changes.Len() == 0 {
			u = <-a.Updates()
		}
		if len(u.Changes.Participants) != 1 || len(u.Changes.Endpoints) != 2 {
			t.Fatalf("participant %d came in parts: %+v", i, u.Changes)
		}
	}
}
