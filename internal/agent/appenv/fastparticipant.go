package appenv

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/beevik/etree"

	"github.com/ttir-dds/ttir/internal/fastdds"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

const (
	// mostLocators replaces a limit of four, past which a host's interfaces are left out.
	mostLocators = 16
	// markBytes is the room that a limit on an announcement's size leaves for the marks, also those of others.
	markBytes = 1024
	// defaultPayloadBytes is what Fast DDS allocates for an announcement.
	defaultPayloadBytes = 512

	leasePath    = "builtin/discovery_config/leaseDuration"
	defaultLease = 20 * time.Second
	// endless stands for an infinite duration, which has no digits to mark.
	endless = 10 * 365 * 24 * time.Hour
)

// fastParticipant is one participant profile on its way to the agent.
type fastParticipant struct {
	options Options
	fastValues
	settings *Settings
	// where names the profile in messages.
	where      string
	transports fastTransports

	flags fastFlags
}

func newFastParticipant(f *profileFile, profile *etree.Element, o Options, env fastEnvironment, s *Settings) *fastParticipant {
	p := &fastParticipant{fastValues: fastValues{env: env, rtps: child(profile, "rtps")}, options: o, settings: s, where: f.describe(profile), flags: o.shellFlags()}
	p.transports = p.readTransports(f.profiles)
	return p
}

// manage changes the profile, or leaves it alone if plain SDP serves it better, or returns why it cannot work.
func (p *fastParticipant) manage() error {
	if p.isClient() {
		p.settings.notef("%s makes its applications clients of a Discovery Server, and they run as such; %s", p.where, clientAdvice)
		p.name()
		return nil
	}
	if err := p.serverRefusal(); err != nil {
		return err
	}
	if reason := p.reasonToStayStock(); reason != "" {
		p.settings.notef("%s %s, so its applications keep plain discovery and the agent does not manage them", p.where, reason)
		p.name()
		return nil
	}
	if err := p.transportRefusal(); err != nil {
		return err
	}
	p.openLoopback()
	p.admitAgent()
	p.redirectDiscovery()
	p.announceOften()
	p.choosePorts()
	p.makeRoom()
	p.mark()
	return nil
}

func (p *fastParticipant) isClient() bool {
	return fastdds.Role(p.value("builtin/discovery_config/discoveryProtocol")).IsClient()
}

func (p *fastParticipant) serverRefusal() error {
	if protocol := p.value("builtin/discovery_config/discoveryProtocol"); protocol != "" && protocol != "SIMPLE" && protocol != "NONE" {
		return fmt.Errorf("%s sets discoveryProtocol to %s, but the agent needs SIMPLE; remove that setting", p.where, protocol)
	}
	if p.value("easy_mode_ip") != "" {
		return fmt.Errorf("%s sets easy_mode_ip, which makes Fast DDS use a discovery server and ignore the agent; remove that setting", p.where)
	}
	return nil
}

// reasonToStayStock describes a profile whose counterparts the agent cannot
// meet, or cannot tell from others. Under plain SDP they find each other.
func (p *fastParticipant) reasonToStayStock() string {
	switch filters := p.value(filtersPath); {
	case p.value("builtin/discovery_config/discoveryProtocol") == "NONE":
		return "turns discovery off"
	case p.value("builtin/discovery_config/EDP") == "STATIC":
		return "uses static endpoint discovery"
	case strings.Contains(filters, otherHosts) && strings.Contains(filters, otherProcesses):
		return "ignores all other processes"
	case p.transports.onlySharedMemory():
		return "has only shared memory as its transport" + p.transports.source
	case len(p.transports.udp) == 0:
		return ""
	case p.hasOwnGroup():
		return "has its own multicast group or port for discovery"
	}
	return p.unreadablePorts()
}

// makeRoom raises the limits that the agent and the marks would take from.
func (p *fastParticipant) makeRoom() {
	if path := "allocation/remote_locators/max_unicast_locators"; p.value(path) == "" {
		p.set(path, mostLocators)
	}
	if most := p.number("allocation/total_participants/maximum", 0); most > 0 {
		p.set("allocation/total_participants/maximum", most+1)
		// With no increment, Fast DDS wants all of them allocated at the start.
		if p.number("allocation/total_participants/initial", 0) == most {
			p.set("allocation/total_participants/initial", most+1)
		}
	}
	p.makeRoomForMarks()
}

func (p *fastParticipant) makeRoomForMarks() {
	if most := p.number("allocation/max_properties", 0); most > 0 {
		p.set("allocation/max_properties", most+markBytes)
	}
	for _, side := range []string{"builtin/reader", "builtin/writer"} {
		if p.value(side+"HistoryMemoryPolicy") == "PREALLOCATED" {
			p.set(side+"PayloadSize", p.number(side+"PayloadSize", defaultPayloadBytes)+markBytes)
		}
	}
}

// mark leaves what [fastMarks] and [DomainOf] read.
func (p *fastParticipant) mark() {
	lease := p.flags.mark(p.options.tagger.lease(p.duration(leasePath, defaultLease), endless))
	p.remove(leasePath)
	p.set(leasePath+"/sec", int(lease/time.Second))
	p.set(leasePath+"/nanosec", int(lease%time.Second))

	marks := []rtps.Property{{Name: profileProperty, Value: p.flags.scheme()}, {Name: flagsProperty, Value: strconv.Itoa(int(p.flags))}}
	if !p.options.isRangeless() {
		marks = append(marks, rtps.Property{Name: rosProperty, Value: p.options.rosReferences()})
	}
	p.announce(append(marks, p.options.Naming.properties()...))
}

// name is the only change to a profile that the agent does not manage, and is made only if the user gave one.
func (p *fastParticipant) name() {
	if p.options.Naming.Given != "" {
		p.makeRoomForMarks()
		p.announce(p.options.Naming.properties())
	}
}

func (p *fastParticipant) announce(properties []rtps.Property) {
	list := p.element("propertiesPolicy/properties")
	for _, m := range properties {
		e := list.CreateElement("property")
		e.CreateElement("name").SetText(m.Name)
		e.CreateElement("value").SetText(m.Value)
		e.CreateElement("propagate").SetText("true")
	}
}
