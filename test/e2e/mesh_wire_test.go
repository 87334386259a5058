//go:build linux

package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/ttir-dds/ttir/test/harness"
)

func TestMeshIsValidRTPSThatVendorsIgnore(t *testing.T) {
	t.Parallel()
	harness.Need(t, "tshark")
	s := newPlainSite(t)
	stockHost := s.Host("stock")
	stock := []*harness.App{stockHost.App(harness.AppConfig{Vendor: harness.Cyclone}), stockHost.App(harness.AppConfig{Vendor: harness.FastDDS})}
	bystanders := newPair(stock[0], stock[1], "bystanders").flowing()

	recording := s.b.Capture("eth0", "udp")
	agentA, agentB := s.a.Agent(nil), s.b.Agent(nil)
	pub, sub := agentA.App(harness.Cyclone), agentB.App(harness.FastDDS)
	first := newPair(pub, sub, "first").flowing()
	for i := range 400 { // The filter outgrows the bootstrap message.
		sub.Reader(harness.QoS{Topic: fmt.Sprint("filler/", i)})
	}
	newPair(pub, sub, "last").flowing()
	first.w.Delete()
	first.r.WaitPeers()
	agentA.Stop()
	bystanders.checkUnbroken()
	file := recording.Stop()

	const agentPrefix = "00005454"
	fromAgents := "rtps.guidPrefix.src[0:4] == 00:00:54:54"
	for what, filter := range map[string]string{
		"bootstrap message":     "rtps.param.id == 0xb754",
		"liveliness message":    "rtps.sm.id == 0xd4 && udp.length == 40",
		"hello":                 "rtps.sm.id == 0xd4 && udp.length == 48",
		"sample of the session": "rtps.sm.id == 0x15 && rtps.sm.wrEntityId == 0x54540142",
		"goodbye":               "rtps.sm.id == 0xd4 && rtps.param.status_info",
	} {
		if len(tshark(s.b, file, fromAgents+" && "+filter)) == 0 {
			t.Errorf("the capture has no %s", what)
		}
	}
	if bad := tshark(s.b, file, `!rtps && udp.length > 16 || `+fromAgents+` && (_ws.malformed || _ws.expert.severity >= "Warning")`); len(bad) > 0 {
		t.Errorf("tshark objects to:\n%s", strings.Join(bad, ""))
	}
	for _, app := range stock {
		log := strings.ToLower(app.Log())
		checkContains(t, log, "discovered peer="+agentPrefix, "lost peer="+agentPrefix)
		for _, complaint := range []string{"malformed", "invalid", "warning", "error"} {
			if strings.Contains(log, complaint) {
				t.Errorf("%s complains:\n%s", app.Vendor, log)
			}
		}
	}
}
