// Package hostproc asks the agent's host about the process behind a participant, for what its announcement does not say.
package hostproc

import (
	"cmp"
	"encoding/binary"
	"math"
	"os"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/agent/appenv"
	"github.com/ttir-dds/ttir/internal/agent/nametag"
	"github.com/ttir-dds/ttir/internal/appname"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

const (
	allBits = math.MaxUint32
	// patience bounds a search, since the command line of a process that hangs in the kernel cannot be read.
	patience = time.Second
	// mostStuck bounds the searches that were given up and have not returned.
	mostStuck = 4
)

// Finder looks up processes.
type Finder struct {
	table    table
	searches chan struct{}
}

// New returns a finder for this host.
func New() *Finder { return &Finder{table{os.DirFS("/proc")}, make(chan struct{}, mostStuck)} }

// Find returns what the host adds to the announcement of a participant that runs on it.
func (f *Finder) Find(d *rtps.ParticipantData) appname.Process {
	known := appname.Announced(d)
	c := cluesOf(d, known.PID)
	var given string
	if known.Source != appname.Given {
		given = nametag.Find(d.Lease)
		if given == "" && !appenv.MarksOf(d).Present { // It may have replaced the lease that it was given.
			c.tagged = nametag.Processes()
		}
	}
	var found appname.Process
	if known.PID == 0 || len(c.tagged) > 0 || given == "" && isVague(known, d) {
		found = f.search(c)
	}
	found.Given = cmp.Or(given, found.Given)
	return found.Beyond(known)
}

// isVague reports whether the process may have a better name than the announced one.
func isVague(known appname.Identity, d *rtps.ParticipantData) bool {
	started := slices.ContainsFunc(d.Properties, func(p rtps.Property) bool { return p.Name == appname.CommandProperty })
	return known.Source == appname.Unnamed || known.Source == appname.Program && (started || appname.IsInterpreter(known.Name))
}

func cluesOf(d *rtps.ParticipantData, pid uint32) (c clues) {
	for _, l := range slices.Backward(d.MetatrafficUnicast) {
		if at, ok := l.UDP(); ok {
			c.port = at.Port()
		}
	}
	if pid != 0 {
		c.pid, c.mask = pid, allBits
	} else if d.Vendor == rtps.VendorFastDDS { // Its GUIDs have half of the id.
		c.pid, c.mask = uint32(binary.LittleEndian.Uint16(d.Prefix[4:])), math.MaxUint16
	}
	return c
}

func (f *Finder) search(c clues) appname.Process {
	select {
	case f.searches <- struct{}{}:
	default:
		return appname.Process{}
	}
	answer := make(chan appname.Process, 1)
	go func() {
		found := f.table.find(c)
		<-f.searches
		answer <- found
	}()
	select {
	case found := <-answer:
		return found
	case <-time.After(patience):
		return appname.Process{}
	}
}
