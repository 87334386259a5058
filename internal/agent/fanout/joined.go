package fanout

import (
	"slices"

	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/agent/hostnet"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// allJoined checks the marks against the system's counts. A setting that was appended to the agent's can keep
// an application out of the group or off its port, and one built without source-specific multicast never joins.
func (k *Keeper) allJoined(o *outlet) bool {
	joined := o.link.Listeners(o.group.Addr())
	if o.vetted && joined >= k.socketsOn(o.link, func(rtps.GUIDPrefix) bool { return true }) {
		return true
	}
	held, known := hostnet.HeldPorts()
	// One that was killed is a member until its lease ends.
	runs := func(prefix rtps.GUIDPrefix) bool {
		record, _ := k.config.Tree.Participant(prefix)
		return slices.ContainsFunc(app.Parsed(record).DefaultUnicast, func(l rtps.Locator) bool {
			at, ok := l.UDP()
			return ok && held[at.Port()] > 0
		})
	}
	o.vetted = known && k.allOnPort(o, held, runs)
	return o.vetted && joined >= k.socketsOn(o.link, runs)
}

// allOnPort reports whether each process of an outlet's domain has a socket on the group's port. Managed ones outside the
// group have one too, and could make up for one that is missing. But they all also have the port below, for discovery.
func (k *Keeper) allOnPort(o *outlet, held map[uint16]int, runs func(rtps.GUIDPrefix) bool) bool {
	inDomain := func(other *outlet) bool { return other.domain == o.domain }
	expected := max(k.processes(inDomain, runs), held[o.group.Port()-1])
	for _, other := range k.outlets {
		if inDomain(other) {
			expected++
		}
	}
	return held[o.group.Port()] >= expected
}

// socketsOn counts those that should be in the group. Each process joins with two in each domain.
func (k *Keeper) socketsOn(link hostnet.Link, runs func(rtps.GUIDPrefix) bool) int {
	onLink := func(o *outlet) bool { return o.link.Index == link.Index }
	expected := 2 * k.processes(onLink, runs)
	for _, o := range k.outlets {
		if onLink(o) && o.watching {
			expected++
		}
	}
	return expected
}

// processes counts those of some outlets' members, once for each outlet.
func (k *Keeper) processes(at func(*outlet) bool, runs func(rtps.GUIDPrefix) bool) int {
	type process struct {
		outlet *outlet
		id     [4]byte
	}
	found := make(map[process]bool)
	for prefix, o := range k.members {
		if at(o) && runs(prefix) {
			found[process{o, [4]byte(prefix[:])}] = true
		}
	}
	return len(found)
}
