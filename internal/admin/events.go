package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/repo"
	"github.com/ttir-dds/ttir/internal/security"
)

// events streams changes. The first event is a reset: nothing after it is missed.
func (s *server) events(c *gin.Context) error {
	watcher, err := s.Node.Watch()
	if err != nil {
		return err
	}
	defer watcher.Close()
	c.Header("Content-Type", "text/event-stream")
	c.Header("X-Accel-Buffering", "no")
	events := []repo.Event{{Type: repo.EventReset, Time: time.Now(), Revision: s.Node.Status().Revision}}
	for {
		if _, err := s.gate.check(c, security.RoleRead); err != nil {
			return err
		}
		if err := writeEvents(c.Writer, events); err != nil {
			return err
		}
		ctx, cancel := context.WithTimeout(c.Request.Context(), rest.KeepAlivePeriod)
		events, err = watcher.Next(ctx)
		cancel()
		if err != nil && !errors.Is(err, context.DeadlineExceeded) {
			return err
		}
	}
}

func writeEvents(w http.ResponseWriter, events []repo.Event) error {
	control := http.NewResponseController(w)
	if err := control.SetWriteDeadline(time.Now().Add(writeTimeout)); err != nil {
		return err
	}
	if len(events) == 0 {
		if _, err := fmt.Fprint(w, ":\n\n"); err != nil {
			return err
		}
	}
	for _, e := range events {
		data, err := json.Marshal(eventOf(e))
		if err != nil {
			return err
		}
		if _, err := fmt.Fprintf(w, "event: %s\ndata: %s\n\n", e.Type, data); err != nil {
			return err
		}
	}
	return control.Flush()
}

func eventOf(e repo.Event) rest.Event {
	out := rest.Event{
		Type: string(e.Type), State: e.State, Time: e.Time.UTC(), Revision: e.Revision, Node: e.Node,
		Agent: rest.Name(e.Agent), App: rest.Name(e.App), Topic: rest.Name(e.Topic), Name: rest.Name(e.Name), Stages: e.Stages,
	}
	switch e.Type {
	case repo.EventParticipant:
		out.GUID, out.Domain = e.GUID.Prefix.String(), &e.Domain
	case repo.EventEndpoint:
		out.GUID, out.Domain, out.Role = e.GUID.String(), &e.Domain, e.Role.String()
	}
	return out
}
