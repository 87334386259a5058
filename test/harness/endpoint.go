//go:build linux

package harness

import (
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"
)

// Liveliness is the kind of a liveliness policy.
type Liveliness int

// The kinds of liveliness.
const (
	Automatic Liveliness = iota
	ManualByParticipant
	ManualByTopic
)

// QoS describes a writer or a reader. The zero value of each field gives a reliable, volatile endpoint of demo::Sample.
type QoS struct {
	Topic, Type                    string
	BestEffort, Durable, Exclusive bool
	BySource, Coherent             bool
	Undescribed                    bool // the type carries no XTypes information
	Partitions                     []string
	Liveliness                     Liveliness
	Lease, Deadline, Budget        time.Duration
	UserData                       string
	Period                         time.Duration // a writer streams numbered samples at this period
	Size                           int           // of each sample's payload
	Echo                           *Endpoint     // a reader answers each sample on this writer
	Shape                          string        // the type of test/apps/sample.idl that goes by the name in Type
	Transient                      bool          // Cyclone DDS only
	Ordered                        bool
	Scope                          int    // of presentation: 0 instance, 1 topic, 2 group
	XCDR                           string // the versions in order, as in "21"
	NoAcks                         bool   // Fast DDS only
	ExactType, ValidateType        bool   // a reader's type consistency enforcement
	In                             int    // a further participant, made by App.Join
}

// Stream is a writer's or reader's QoS for a topic with 20 samples a second.
func Stream(topic string) QoS { return QoS{Topic: topic, Period: 50 * time.Millisecond} }

func (q QoS) words() string {
	flag := map[bool]int{true: 1}
	s := fmt.Sprintf("topic=%s reliable=%d durable=%d exclusive=%d liveliness=%d lease=%d deadline=%d userdata=%s period=%d size=%d",
		url.PathEscape(q.Topic), flag[!q.BestEffort], max(flag[q.Durable], 2*flag[q.Transient]), flag[q.Exclusive], q.Liveliness,
		q.Lease.Milliseconds(), q.Deadline.Milliseconds(), url.PathEscape(q.UserData), q.Period.Milliseconds(), q.Size)
	s += fmt.Sprintf(" by_source=%d coherent=%d budget=%d described=%d", flag[q.BySource], flag[q.Coherent], q.Budget.Milliseconds(), flag[!q.Undescribed])
	s += fmt.Sprintf(" ordered=%d scope=%d xcdr=%s no_acks=%d exact_type=%d validate_type=%d",
		flag[q.Ordered], q.Scope, q.XCDR, flag[q.NoAcks], flag[q.ExactType], flag[q.ValidateType])
	if q.Shape != "" {
		s += " shape=" + url.PathEscape(q.Shape)
	}
	if q.Type != "" {
		s += " type=" + url.PathEscape(q.Type)
	}
	if q.In != 0 {
		s += fmt.Sprint(" in=", q.In)
	}
	if q.Echo != nil {
		s += " echo=" + q.Echo.ID
	}
	if q.Partitions != nil {
		names := make([]string, len(q.Partitions))
		for i, p := range q.Partitions {
			names[i] = url.PathEscape(p)
		}
		s += " partitions=" + strings.Join(names, ",")
	}
	return s
}

// Endpoint is a writer or a reader of a test application.
type Endpoint struct {
	App *App
	ID  string
	QoS QoS

	command int
}

// Writer asks for a writer. It does not wait; GUID does.
func (a *App) Writer(q QoS) *Endpoint { return a.create("writer", q) }

// Reader asks for a reader. It does not wait; GUID does.
func (a *App) Reader(q QoS) *Endpoint { return a.create("reader", q) }

func (a *App) create(role string, q QoS) *Endpoint {
	a.t.Helper()
	a.mu.Lock()
	a.endpoints++
	e := &Endpoint{App: a, ID: fmt.Sprint(role[:1], a.endpoints), QoS: q}
	a.mu.Unlock()
	e.command = a.send(role + " id=" + e.ID + " " + q.words())
	return e
}

func (e *Endpoint) String() string {
	return fmt.Sprintf("%s %s on %.40q", e.App.Name, e.ID, e.QoS.Topic)
}

// GUID is the endpoint's GUID in hexadecimal. It waits until the endpoint exists.
func (e *Endpoint) GUID() string {
	e.App.t.Helper()
	e.App.Host.net.check(e.App.answer(e.command))
	return e.WaitEvent("created").Fields["guid"]
}

// Do runs a command on the endpoint, such as "assert" or "stream period=0".
func (e *Endpoint) Do(command string) {
	e.App.t.Helper()
	e.App.Host.net.check(e.App.Do(command + " id=" + e.ID))
}

// Set changes the endpoint's partitions, deadline and user data to those of q.
// Cyclone DDS 0.10 can change only user data.
func (e *Endpoint) Set(q QoS) {
	e.App.t.Helper()
	e.Do("set " + q.words())
}

// Delete deletes the endpoint.
func (e *Endpoint) Delete() {
	e.App.t.Helper()
	e.Do("delete")
}

// Events returns the endpoint's events of the given kinds so far.
func (e *Endpoint) Events(kinds ...string) []Event {
	return slices.DeleteFunc(e.App.Events(kinds...), func(ev Event) bool { return ev.Fields["id"] != e.ID })
}

// WaitEvent is App.WaitEvent for this endpoint's events.
func (e *Endpoint) WaitEvent(kind string, fields ...string) Event {
	e.App.t.Helper()
	return e.App.WaitEvent(kind, append([]string{"id=" + e.ID}, fields...)...)
}

// Peers lists, in order, the GUIDs that the endpoint is matched with now.
func (e *Endpoint) Peers() []string {
	peers := map[string]bool{}
	for _, ev := range e.Events("matched", "unmatched") {
		if ev.Kind == "matched" {
			peers[ev.Fields["peer"]] = true
		} else {
			delete(peers, ev.Fields["peer"])
		}
	}
	return slices.Sorted(maps.Keys(peers))
}

// WaitPeers waits until the endpoint is matched with exactly the given ones, and returns the time of its last change.
func (e *Endpoint) WaitPeers(peers ...*Endpoint) (changed time.Time) {
	e.App.t.Helper()
	var want []string
	for _, p := range peers {
		want = append(want, p.GUID())
	}
	slices.Sort(want)
	e.App.await(fmt.Sprintf("%v to match exactly %v %v", e, peers, want), func() bool { return slices.Equal(e.Peers(), want) })
	if events := e.Events("matched", "unmatched"); len(events) > 0 {
		changed = events[len(events)-1].Time
	}
	return changed
}

// Received is how many samples this reader has had from the writer.
func (e *Endpoint) Received(writer *Endpoint) (count int) {
	e.App.t.Helper()
	guid := writer.GUID()
	e.Do("report")
	for _, ev := range e.Events("samples") {
		if ev.Fields["peer"] == guid {
			count = ev.Int("count")
		}
	}
	return count
}

// WaitData waits until this reader gets a sample from the streaming writer that it did not have before the call.
func (e *Endpoint) WaitData(writer *Endpoint) {
	e.App.t.Helper()
	before := e.Received(writer)
	if before == 0 {
		e.WaitEvent("first", "peer="+writer.GUID())
		return
	}
	e.App.eventually(func() error {
		if e.Received(writer) == before {
			return fmt.Errorf("%v gets no more samples from %v", e, writer)
		}
		return nil
	})
}

// CheckUnbroken fails the test if the endpoint was ever unmatched, or has missed or repeated a sample.
func (e *Endpoint) CheckUnbroken() {
	e.App.t.Helper()
	for _, ev := range e.Events("unmatched", "gap", "duplicate") {
		e.App.t.Errorf("%v: %s at %s: %v", e, ev.Kind, ev.Time.UTC().Format("15:04:05.000"), ev.Fields)
	}
}

// Alive returns an error unless this reader's latest count of live writers is the given one.
func (e *Endpoint) Alive(writers int) error {
	events := e.Events("liveliness")
	if len(events) == 0 || events[len(events)-1].Int("alive") != writers {
		return fmt.Errorf("%v does not count %d live writers: %v", e, writers, events)
	}
	return nil
}
