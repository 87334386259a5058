//go:build linux

package harness

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// RMW is a ROS 2 release, for whose rmw an application can stand in.
type RMW string

// Jazzy also stands for Iron and for later releases, whose rmws treat discovery alike.
const (
	Humble RMW = "humble"
	Jazzy  RMW = "jazzy"
)

// AppConfig describes an application's one participant. Zero values keep the vendor's defaults.
type AppConfig struct {
	Vendor   Vendor
	Domain   int
	Tag      string // Cyclone DDS only
	Lease    time.Duration
	UserData string
	RMW      RMW      // the application reads ROS 2's discovery variables and changes its settings as a node does
	Nodes    []string // with RMW, it writes and reads the graph topic for nodes with these full names
	Env      []string
	LateEnv  []string // set after Prefix has run, as a launch file does after the agent's settings
	Prefix   []string // a command that runs the application
}

// Event is one line of an application's output; test/apps/README.md lists the kinds and their fields.
type Event struct {
	Kind   string
	Time   time.Time // by the application's clock, so free of the test's own delays
	Fields map[string]string
}

// Int is a numeric field, or 0.
func (e Event) Int(key string) int {
	n, _ := strconv.Atoi(e.Fields[key])
	return n
}

// App is a running test application.
type App struct {
	*Process
	Vendor Vendor

	commands sync.Mutex // keeps commands in the order of their numbers
	stdin    io.Writer
	sent     int

	mu        sync.Mutex
	events    []Event
	answers   []Event
	endpoints int
	changed   chan struct{} // closed and replaced on each event
}

// App starts a stock application, which uses plain SDP unless the configuration says otherwise. It does not wait for it.
func (h *Host) App(c AppConfig) *App {
	h.t.Helper()
	argv := slices.Clone(c.Prefix)
	if len(c.LateEnv) > 0 {
		argv = append(append(argv, "env"), c.LateEnv...)
	}
	argv = append(argv, c.Vendor.Binary(h.t), fmt.Sprint("domain=", c.Domain), "rmw="+string(c.RMW), "nodes="+strings.Join(c.Nodes, ","),
		fmt.Sprint("lease=", c.Lease.Milliseconds()), "tag="+url.PathEscape(c.Tag), "userdata="+url.PathEscape(c.UserData))
	a := &App{Process: h.prepare(string(c.Vendor), c.Env, argv), Vendor: c.Vendor, changed: make(chan struct{})}
	a.cmd.Stdout = nil
	stdout, err := a.cmd.StdoutPipe()
	h.net.check(err)
	a.stdin, err = a.cmd.StdinPipe()
	h.net.check(err)
	a.start(func() {
		for lines := bufio.NewScanner(stdout); lines.Scan(); {
			a.record(lines.Text())
		}
	})
	return a
}

func (a *App) record(line string) {
	kind, rest, _ := strings.Cut(line, " ")
	e := Event{Kind: kind, Fields: map[string]string{}}
	rest, e.Fields["reason"], _ = strings.Cut(rest, " reason=")
	for word := range strings.FieldsSeq(rest) {
		key, value, _ := strings.Cut(word, "=")
		e.Fields[key] = value
	}
	e.Time = time.Unix(0, int64(e.Int("t")))
	if kind != "ok" && kind != "samples" && kind != "graph" {
		fmt.Fprintln(a.log, e.Time.UTC().Format("15:04:05.000"), strings.Replace(line, " t="+e.Fields["t"], "", 1))
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if kind == "ok" || kind == "error" {
		a.answers = append(a.answers, e)
	} else {
		a.events = append(a.events, e)
	}
	close(a.changed)
	a.changed = make(chan struct{})
}

// send writes a command and returns its number.
func (a *App) send(command string) int {
	a.t.Helper()
	a.commands.Lock()
	defer a.commands.Unlock()
	if _, err := fmt.Fprintln(a.stdin, command); err != nil {
		a.t.Fatalf("%s: %v", a.Name, err)
	}
	a.sent++
	return a.sent - 1
}

// Do runs one command of the application's protocol and returns the application's refusal, if any.
func (a *App) Do(command string) error {
	a.t.Helper()
	return a.answer(a.send(command))
}

func (a *App) answer(command int) (err error) {
	a.t.Helper()
	a.await("an answer", func() bool {
		a.mu.Lock()
		defer a.mu.Unlock()
		if len(a.answers) <= command {
			return false
		}
		if e := a.answers[command]; e.Kind == "error" {
			err = errors.New(a.Name + ": " + e.Fields["command"] + ": " + e.Fields["reason"])
		}
		return true
	})
	return err
}

// await returns when done does, asking again after each event.
func (a *App) await(what string, done func() bool) {
	a.t.Helper()
	timeout := time.After(Patience)
	for {
		a.mu.Lock()
		changed := a.changed
		a.mu.Unlock()
		running := a.Running()
		if done() {
			return
		}
		if !running {
			a.t.Fatalf("%s ended (%v) before %s", a.Name, a.cmd.ProcessState, what)
		}
		select {
		case <-changed:
		case <-a.done:
		case <-timeout:
			a.t.Fatalf("%s: waited %v for %s", a.Name, Patience, what)
		}
	}
}

// Events returns the events of the given kinds so far, oldest first.
func (a *App) Events(kinds ...string) []Event {
	a.mu.Lock()
	defer a.mu.Unlock()
	var out []Event
	for _, e := range a.events {
		if slices.Contains(kinds, e.Kind) {
			out = append(out, e)
		}
	}
	return out
}

// WaitEvent returns the first event of the kind, past or future, that has the given fields, each as key=value.
func (a *App) WaitEvent(kind string, fields ...string) (found Event) {
	a.t.Helper()
	a.await(fmt.Sprint(kind, fields), func() bool {
		for _, found = range a.Events(kind) {
			if found.has(fields) {
				return true
			}
		}
		return false
	})
	return found
}

func (e Event) has(fields []string) bool {
	for _, f := range fields {
		if key, value, _ := strings.Cut(f, "="); e.Fields[key] != value {
			return false
		}
	}
	return true
}

// GUID is the participant's GUID prefix in hexadecimal. It waits until the participant exists.
func (a *App) GUID() string {
	a.t.Helper()
	return a.WaitEvent("ready").Fields["guid"]
}

// Knows reports whether the application has ever discovered the other's participant.
func (a *App) Knows(other *App) bool {
	a.t.Helper()
	guid := other.GUID()
	return slices.ContainsFunc(a.Events("discovered"), func(e Event) bool { return e.Fields["peer"] == guid })
}

// Join adds a further participant, numbered from 1, and returns its GUID prefix. The command "leave in=N" removes it.
func (a *App) Join(in int) string {
	a.t.Helper()
	a.Host.net.check(a.Do(fmt.Sprint("participant in=", in)))
	events := a.Events("joined")
	return events[len(events)-1].Fields["guid"]
}
