package client_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"os"

	"google.golang.org/grpc"

	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/repo"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/internal/store/embedded"
	"github.com/ttir-dds/ttir/pkg/client"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// One agent publishes two writers. Another subscribes to one of the topics, and is
// told of that writer only.
func Example() {
	node, stop := startRepository() // or the address of a running `ttir serve`
	defer stop()

	bridge, err := client.New(client.Config{Nodes: []string{node}, Name: "bridge"})
	check(err)
	defer bridge.Close()
	radar := rtps.GUIDPrefix{1}
	publisher, err := bridge.Register(topictree.Participant{Prefix: radar})
	check(err)
	check(publisher.Publish(
		topictree.Endpoint{GUID: rtps.GUID{Prefix: radar, Entity: 0x102}, Role: rtps.RoleWriter, Topic: "radar/tracks"},
		topictree.Endpoint{GUID: rtps.GUID{Prefix: radar, Entity: 0x202}, Role: rtps.RoleWriter, Topic: "radar/health"},
	))
	check(bridge.Flush(context.Background()))

	console, err := client.New(client.Config{Nodes: []string{node}, Name: "console"})
	check(err)
	defer console.Close()
	display := rtps.GUIDPrefix{2}
	subscriber, err := console.Register(topictree.Participant{Prefix: display})
	check(err)
	check(subscriber.Subscribe(topictree.Endpoint{GUID: rtps.GUID{Prefix: display, Entity: 0x107}, Role: rtps.RoleReader, Topic: "radar/tracks"}))

	for update := range console.Updates() {
		for _, e := range update.Changes.Endpoints {
			fmt.Println(e.Role, "on", e.Topic, "at", update.Changes.Participants[0].Agent)
		}
		if update.Changes.Len() > 0 {
			break
		}
	}
	// Output: writer on radar/tracks at bridge
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// startRepository runs one node on loopback, as `ttir serve` does.
func startRepository() (address string, stop func()) {
	dir, err := os.MkdirTemp("", "ttir")
	check(err)
	s, err := embedded.Open(dir)
	check(err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	address = listener.Addr().String()
	node, server := repo.New(repo.Config{Self: store.Member{Name: "example", Address: address}, Store: s}), grpc.NewServer(dp.ServerOptions()...)
	node.Register(server)
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { _ = server.Serve(listener) }()
	go func() { done <- node.Run(ctx) }()
	return address, func() {
		cancel()
		check(<-done)
		server.Stop()
		check(s.Close())
		check(os.RemoveAll(dir))
	}
}
