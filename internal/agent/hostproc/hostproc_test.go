package hostproc

import (
	"fmt"
	"io/fs"
	"net/netip"
	"testing"
	"testing/fstest"
	"testing/synctest"

	"github.com/ttir-dds/ttir/internal/appname"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// The participant listens on port 7410, with a socket of user 1000.
const sockets = "  sl  local_address rem_address   st tx_queue rx_queue tr tm->when retrnsmt   uid  timeout inode\n" +
	"  1: 00000000:1CF3 00000000:1CF2 07 00000000:00000000 00:00000000 00000000     0        0 554 2\n" +
	"  2: 00000000:1CF2 00000000:0000 07 00000000:00000000 00:00000000 00000000  1000        0 555 2\n"

type process struct {
	pid, inner, uid, threads int
	command                  string
	// socket is empty if the agent may not see its descriptors.
	socket    string
	elsewhere bool
}

func host(processes ...process) fstest.MapFS {
	files := fstest.MapFS{"self/net/udp": {Data: []byte(sockets)}}
	for _, p := range processes {
		dir := fmt.Sprint(p.pid)
		files[dir+"/status"] = &fstest.MapFile{Data: fmt.Appendf(nil, "Pid:\t%d\nUid:\t0\t0\t0\t%d\nNSpid:\t%[1]d\t%[3]d\nThreads:\t%d\n", p.pid, p.uid, p.inner, p.threads)}
		files[dir+"/cmdline"] = &fstest.MapFile{Data: []byte(p.command + "\x00")}
		if !p.elsewhere {
			files[dir+"/net/udp"] = files["self/net/udp"]
		}
		if p.socket != "" {
			files[dir+"/fd/3"] = &fstest.MapFile{Mode: fs.ModeSymlink, Data: []byte("socket:[" + p.socket + "]")}
		}
	}
	return files
}

func participant(properties ...rtps.Property) *rtps.ParticipantData {
	return &rtps.ParticipantData{
		Prefix: rtps.GUIDPrefix{4: 7}, Vendor: rtps.VendorFastDDS, Properties: properties,
		MetatrafficUnicast: []rtps.Locator{rtps.UDPLocator(netip.MustParseAddrPort("10.0.0.1:7410"))},
	}
}

func TestFind(t *testing.T) {
	withPID := participant(rtps.Property{Name: "fastdds.physical_data.process", Value: "7"})
	python := participant(rtps.Property{Name: "__Pid", Value: "7"}, rtps.Property{Name: "__ProcessName", Value: "python3"})
	radar := appname.Process{Program: "radar"}
	for name, c := range map[string]struct {
		d    *rtps.ParticipantData
		host fstest.MapFS
		want appname.Process
	}{
		"it holds the socket":   {withPID, host(process{7, 7, 0, 9, "/bin/radar", "555", false}), radar},
		"another user's":        {withPID, host(process{7, 7, 1000, 9, "radar", "", false}), radar},
		"a script":              {python, host(process{7, 7, 1000, 9, "python3\x00/a/radar", "", false}), radar},
		"half an id":            {participant(), host(process{7, 7, 1000, 9, "other", "1", false}, process{65543, 65543, 1000, 9, "radar", "", false}), appname.Process{PID: 65543, Program: "radar"}},
		"in a container":        {withPID, host(process{7, 7, 1000, 1, "init", "", false}, process{900, 7, 1000, 9, "radar", "", false}), radar},
		"two containers alike":  {withPID, host(process{900, 7, 1000, 9, "radar", "", false}, process{901, 7, 1000, 9, "sonar", "", false}), appname.Process{}},
		"the id is the agent's": {withPID, host(process{7, 7, 1000, 9, "ttir-agent", "554", false}), appname.Process{}},
		"not the socket's user": {withPID, host(process{7, 7, 0, 9, "daemon", "", false}), appname.Process{}},
		"in another network":    {withPID, host(process{7, 7, 1000, 9, "daemon", "", true}), appname.Process{}},
		"no such table":         {withPID, fstest.MapFS{}, appname.Process{}},
	} {
		f := New()
		f.table = table{c.host}
		if got := f.Find(c.d); got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}

func TestATitleIsNoName(t *testing.T) {
	for _, c := range []struct{ command, short, want string }{
		{"radar --password=secret", "radar", "radar"},
		{"radar --key=a/secret", "radar", "radar"},
		{"radar --key=secret", "radar --key=sec", "radar"},
		{"/opt/my ship/radar-of-the-bow\x00secret", "radar-of-the-bo", "radar-of-the-bow"},
		{"/opt/bow radar\x00secret", "bow radar", "bow radar"},
	} {
		files := host(process{7, 7, 0, 9, c.command, "555", false})
		files["7/status"].Data = append(files["7/status"].Data, "Name:\t"+c.short+"\n"...)
		f := New()
		f.table = table{files}
		if got := f.Find(participant()).Program; got != c.want {
			t.Errorf("%q is called %q, want %q", c.command, got, c.want)
		}
	}
}

type hanging chan struct{}

func (h hanging) Open(string) (fs.File, error) {
	<-h
	return nil, fs.ErrNotExist
}

func TestAProcessThatHangsDoesNotStopTheAgent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, h := New(), make(hanging)
		defer close(h)
		f.table = table{h}
		for range 3 * mostStuck {
			if got := f.Find(participant()); got != (appname.Process{}) {
				t.Errorf("got %+v", got)
			}
		}
		if len(f.searches) != mostStuck {
			t.Errorf("%d searches are under way", len(f.searches))
		}
	})
}
