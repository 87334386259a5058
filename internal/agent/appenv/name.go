package appenv

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/ttir-dds/ttir/internal/appname"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Naming says what an application is called. Its zero value leaves no mark.
type Naming struct {
	// Given is the name from the user, and Command the program that is started.
	Given, Command string
	// Tag, if set, returns a lease of less than a second more that stands for Given.
	Tag func(lease time.Duration) (time.Duration, error)
}

// tagger applies a [Naming] to the leases of one application's settings, and keeps the first failure.
type tagger struct {
	tag func(time.Duration) (time.Duration, error)
	err error
}

// lease returns the one to announce, which a tag does not take past the longest.
func (t *tagger) lease(lease, longest time.Duration) time.Duration {
	if t == nil || t.tag == nil || t.err != nil {
		return lease
	}
	tagged, err := t.tag(min(lease, longest-time.Second))
	if err != nil {
		t.err = err
		return lease
	}
	return tagged
}

// conclude returns why the name cannot be given. Where only Fast DDS can have it, that is a note.
func (t *tagger) conclude(s *Settings) error {
	if errors.Is(t.err, errors.ErrUnsupported) {
		s.notef("on this system --app-name names only Fast DDS applications; one of Cyclone DDS keeps its program's name")
	} else if t.err != nil {
		return fmt.Errorf("--app-name: %w", t.err)
	}
	return nil
}

// properties are for Fast DDS. They reach any agent, also when the application sets its lease in code.
func (n Naming) properties() []rtps.Property {
	p := rtps.Property{Name: appname.GivenProperty, Value: n.Given}
	if n.Given == "" {
		p = rtps.Property{Name: appname.CommandProperty, Value: n.Command}
	}
	if p.Value == "" || strings.Contains(p.Value, "${") { // Fast DDS would expand that.
		return nil
	}
	return []rtps.Property{p}
}
