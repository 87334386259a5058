package capture

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
)

const (
	wholeFilter = `capture with the filter "udp" alone`
	startEarly  = "start the capture before the applications, on a host where they run, and " + wholeFilter
)

type warnings []string

func (w *warnings) add(when bool, format string, args ...any) {
	if when {
		*w = append(*w, fmt.Sprintf(format, args...))
	}
}

// ofFile says what could not be read, given why reading ended.
func (w *warnings) ofFile(in *inspector, end error) {
	cutOff := errors.Is(end, io.ErrUnexpectedEOF)
	w.add(cutOff, "the file is cut off after %d packets; this is what was read", in.report.Packets)
	w.add(!cutOff && !errors.Is(end, io.EOF), "reading stopped after %d packets: %v", in.report.Packets, end)
	for _, link := range slices.Sorted(maps.Keys(in.unknownLinks)) {
		w.add(true, "%d packets of link type %d were skipped; capture on Ethernet, loopback or \"any\"", in.unknownLinks[link], link)
	}
	w.add(in.cut > 0, "%d UDP packets were captured only in part; capture with a snapshot length of 0", in.cut)
	lost := in.fragments.incomplete()
	w.add(lost > 0, "IP fragments are missing from %d of the RTPS messages, as after a filter on ports; %s", lost, wholeFilter)
	d := in.discovery
	w.add(d.malformed > 0, "%d malformed RTPS messages or records were skipped", d.malformed)
	w.add(d.refused > 0, "%d records were skipped: the limits are %d MiB each and %d MiB in all", d.refused, maxRecord>>20, maxRetained>>20)
}

// ofDiscovery says what happened on the network that the capture does not show.
func (w *warnings) ofDiscovery(d *discovery, r *Report) {
	if len(r.Participants) == 0 {
		w.add(r.Messages+d.glimpsed == 0, "there is no RTPS over UDP here; %s", startEarly)
		w.add(r.Messages+d.glimpsed > 0, "there is RTPS traffic but no discovery; %s", startEarly)
		return
	}
	about := func(keep func(*Participant) bool, problem string) {
		some := slices.DeleteFunc(slices.Clone(r.Participants), func(p *Participant) bool { return !keep(p) })
		w.add(len(some) > 0, "%s: %s", listed(some), problem)
	}
	about(func(p *Participant) bool { return !p.Announced }, "there are endpoints but no announcement, so the domain is unknown; "+startEarly)
	about(func(p *Participant) bool { return p.Incomplete },
		"the records of endpoints were not all captured, and they are sent only when two participants meet; "+startEarly)
	about(func(p *Participant) bool { return p.Relayed },
		"only what an agent or a Discovery Server passed on was captured, which is the endpoints that could match; capture on the application's own host too")
	about(func(p *Participant) bool { return p.Secure }, "DDS Security may hide endpoints, and no capture can show those")
	participants, endpoints := d.strangers()
	w.add(participants > 0, "the announcement is missing for %d of the participants that sent messages; %s", participants, startEarly)
	w.add(endpoints > 0, "the record is missing for %d of the endpoints that sent messages; %s", endpoints, startEarly)
	unheard := d.unheard()
	w.add(unheard > 0, "nothing was captured from %d of the participants that messages went to; capture both directions, %s", unheard, startEarly)
}

// listed names the first few.
func listed(participants []*Participant) string {
	const most = 3
	var names []string
	for _, p := range participants[:min(len(participants), most)] {
		names = append(names, p.Identity.Or(p.Prefix.String()))
	}
	if len(participants) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names, ", "), len(participants)-most)
	}
	return strings.Join(names, ", ")
}
