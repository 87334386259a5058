package rest

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"
)

const reconnectPause = 500 * time.Millisecond

// Watch passes events to handle until ctx ends or handle fails. If no node answers
// at first it gives up. Later it reports each break to lost, and moves on from node
// to node; a reset event marks where events may be missing.
func (c *Client) Watch(ctx context.Context, handle func(Event) error, lost func(error)) error {
	if _, err := Get[Status](ctx, c, "/v1/status", nil); err != nil {
		return err
	}
	for connected := true; ; c.current = (c.current + 1) % len(c.servers) {
		var failed error
		err := c.stream(ctx, func(e Event) bool {
			connected, failed = true, handle(e)
			return failed == nil
		})
		if p, refused := errors.AsType[*Problem](err); refused && p.Status < http.StatusInternalServerError {
			return err
		}
		if failed != nil || ctx.Err() != nil {
			return failed
		}
		if connected {
			lost(fmt.Errorf("lost %s: %w", c.servers[c.current], err))
		}
		connected = false
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(reconnectPause):
		}
	}
}

func (c *Client) stream(ctx context.Context, yield func(Event) bool) error {
	ctx, giveUp := context.WithCancelCause(ctx)
	defer giveUp(nil)
	const silence = KeepAlivePeriod + failoverTimeout
	patience := time.AfterFunc(failoverTimeout, func() { giveUp(errSilent) })
	defer patience.Stop()
	response, err := c.open(ctx, c.servers[c.current], Request{Method: http.MethodGet, Path: "/v1/events"})
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		a, err := readAnswer(response)
		if err == nil {
			_, err = a.result()
		}
		return err
	}
	lines := bufio.NewScanner(response.Body)
	lines.Buffer(nil, 1<<20)
	for lines.Scan() {
		// A slow consumer is not a silent node.
		patience.Stop()
		if data, ok := bytes.CutPrefix(lines.Bytes(), []byte("data: ")); ok {
			var e Event
			if err := json.Unmarshal(data, &e); err != nil || !yield(e) {
				return err
			}
		}
		patience.Reset(silence)
	}
	if err := lines.Err(); err != nil {
		return err
	}
	return errors.New("the node ended the stream")
}
