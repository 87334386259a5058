//go:build linux

package harness

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// ServerPort is where a Discovery Server listens, the real one or TTIR.
const ServerPort = "11811"

// ServeClients are the flags that make a node or an agent a Discovery Server.
var ServeClients = []string{"--discovery-server", "0.0.0.0:" + ServerPort}

// ClientOf is the environment of a client that lists these hosts. A nil one leaves its position empty.
func ClientOf(servers ...*Host) []string {
	addresses := make([]string, len(servers))
	for i, h := range servers {
		if h != nil {
			addresses[i] = h.IP + ":" + ServerPort
		}
	}
	return []string{"ROS_DISCOVERY_SERVER=" + strings.Join(addresses, ";")}
}

// superProfile is for Fast DDS 2.9, which has no ROS_SUPER_CLIENT.
const superProfile = `<profiles><participant profile_name="super" is_default_profile="true"><rtps><builtin><discovery_config>
<discoveryProtocol>SUPER_CLIENT</discoveryProtocol><discoveryServersList><RemoteServer prefix="44.53.00.5f.45.50.52.4f.53.49.4d.41">
<metatrafficUnicastLocatorList><locator><udpv4><address>%s</address><port>%s</port></udpv4></locator></metatrafficUnicastLocatorList>
</RemoteServer></discoveryServersList></discovery_config></builtin></rtps></participant></profiles>`

// SuperClientOf is the environment of a vendor's super client of one host.
func SuperClientOf(v Vendor, server *Host) []string {
	if v != FastDDS {
		return append(ClientOf(server), "ROS_SUPER_CLIENT=TRUE")
	}
	path := filepath.Join(server.t.TempDir(), "super.xml")
	server.net.check(os.WriteFile(path, fmt.Appendf(nil, superProfile, server.IP, ServerPort), 0o600))
	return []string{"FASTRTPS_DEFAULT_PROFILES_FILE=" + path}
}

// DiscoveryServer starts a release's real fast-discovery-server, for the clients that list this host at a position.
func (h *Host) DiscoveryServer(v Vendor, position int) *Process {
	h.t.Helper()
	prefix := v.Prefix(h.t)
	argv := []string{filepath.Join(prefix, "bin", "fast-discovery-server")}
	if _, err := os.Stat(argv[0]); err != nil {
		Missing(h.t, argv[0])
	}
	// The programs of a newer system need its loader.
	if loaders, _ := filepath.Glob(filepath.Join(prefix, "lib", "*", "ld-linux*.so.*")); prefix != "/usr" && len(loaders) > 0 {
		argv = append([]string{loaders[0], "--library-path", filepath.Dir(loaders[0])}, argv...)
	}
	if indexed, _ := filepath.Glob(filepath.Join(prefix, "lib", "*", "libfastdds.so.3.[2-9]*")); len(indexed) > 0 {
		argv = append(argv, "42") // From 3.2 it has several commands, and this one serves.
	}
	p := h.Start("server", nil, append(argv, "-i", fmt.Sprint(position), "-l", h.IP, "-p", ServerPort)...)
	p.WaitLog("# Server ") // The banner goes on with "is running" or "started", by the release.
	return p
}
