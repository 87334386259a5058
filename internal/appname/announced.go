package appname

import (
	"cmp"
	"strconv"
	"strings"

	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// The properties that the settings of `ttir-agent exec` give a Fast DDS participant.
const (
	// GivenProperty holds the name from --app-name.
	GivenProperty = "ttir.app"
	// CommandProperty holds the program that was started, which may be only a wrapper of the application.
	CommandProperty = "ttir.command"
)

// Read returns the identity in a record's announcement, or in one as it was sent. It has no nodes.
// The host is the one that the vendor announces.
func Read(announcement []byte) Identity {
	d, _ := rtps.ParseParticipant(announcement) // A client other than the agent may register any bytes.
	return Announced(&d).With(readProcess(reach.ProcessAnnex.Of(announcement)))
}

// Announced returns the identity that a participant's own announcement tells.
func Announced(d *rtps.ParticipantData) Identity {
	var i Identity
	var given, program, command string
	for _, p := range d.Properties {
		switch p.Name {
		case GivenProperty:
			given = p.Value
		case CommandProperty:
			command = p.Value
		case "__ProcessName", "dds.sys_info.executable_filepath":
			program = baseName(p.Value)
		case "__Hostname", "dds.sys_info.hostname":
			i.Host = Clean(p.Value)
		case "fastdds.physical_data.host":
			host, _, _ := strings.Cut(p.Value, ":") // A number follows.
			i.Host = Clean(host)
		case "__Pid", "dds.sys_info.process_id", "fastdds.physical_data.process":
			if pid, err := strconv.ParseUint(p.Value, 10, 32); err == nil {
				i.PID = uint32(pid)
			}
		}
	}
	return i.called(cmp.Or(program, command), Program).called(ownName(d), Own).called(given, Given)
}

// called takes a name, unless it is empty or the present one has a better source.
func (i Identity) called(raw string, source Source) Identity {
	if name := Clean(raw); name != "" && source >= i.Source {
		i.Name, i.Source = name, source
	}
	return i
}

// ownName leaves out what a library puts there unasked. For ROS 2 that is the node's enclave.
func ownName(d *rtps.ParticipantData) string {
	if d.Name == "RTPSParticipant" || d.Name == "[ENTITY]" || strings.Contains(string(d.UserData), "enclave="+d.Name+";") {
		return ""
	}
	return d.Name
}

// baseName takes the paths of any system.
func baseName(path string) string { return path[strings.LastIndexAny(path, `/\`)+1:] }
