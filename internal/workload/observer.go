package workload

import (
	"context"
	"net"
	"sync"

	"github.com/ttir-dds/ttir/pkg/client"
)

// Observer is an agent that asks for every record, and can be cut off.
type Observer struct {
	*agent
	tally
	running sync.WaitGroup

	// mu is held while it is cut off.
	mu   sync.Mutex
	conn net.Conn
}

// Observe connects an observer, for which the configuration must have a Dial and no Token. The caller must close it.
func Observe(config client.Config) (*Observer, error) {
	o, dial := &Observer{}, config.Dial
	config.Name = "observer"
	config.Dial = func(ctx context.Context, address string) (_ net.Conn, err error) {
		o.mu.Lock()
		defer o.mu.Unlock()
		o.conn, err = dial(ctx, address)
		return o.conn, err
	}
	// A new stream waits here, where no timer runs yet.
	config.Token = func() string {
		o.mu.Lock()
		defer o.mu.Unlock()
		return ""
	}
	a, err := startAgent(config, &o.tally, &o.running)
	if err != nil {
		return nil, err
	}
	a.AskEverything()
	o.agent = a
	return o, nil
}

// Cut ends the observer's connection, and allows no other until it has done what is given.
func (o *Observer) Cut(meanwhile func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.conn.Close()
	meanwhile()
}

// Close disconnects the observer.
func (o *Observer) Close() {
	o.Client.Close()
	o.running.Wait()
}
