package agent

import (
	"testing"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

var (
	somePrefix   = rtps.GUIDPrefix{1}
	someEndpoint = rtps.GUID{Prefix: somePrefix, Entity: 0x103}
	epoch        = time.Unix(1e9, 0)
)

// vouch has a source claim a participant and its writer, whose type names the source's version.
func vouch(s source, version string) func(*ledger) {
	return func(l *ledger) {
		if err := l.vouchParticipant(s, topictree.Participant{Prefix: somePrefix, Agent: "far"}); err != nil {
			panic(err)
		}
		if err := l.vouchEndpoint(s, topictree.Endpoint{GUID: someEndpoint, Role: rtps.RoleWriter, Topic: "t", Type: version}); err != nil {
			panic(err)
		}
	}
}

func retract(s source) func(*ledger) { return func(l *ledger) { l.retract(s, somePrefix.GUID()) } }
func after(d time.Duration) func(*ledger) {
	return func(l *ledger) { l.expire(epoch.Add(d)) }
}

func TestLedger(t *testing.T) {
	var (
		repo, fromMesh = vouch(sourceRepository, "repository"), vouch(sourceMesh, "mesh")
		lost           = func(l *ledger) { l.setRepositoryStale(true) }
		back           = func(l *ledger) { l.setRepositoryStale(false); l.trustAt = epoch.Add(resyncWait) }
		complete       = func(l *ledger) { l.doubt(l.participantsOf("far", 0)[0].GUID()) }
		release        = func(l *ledger) { l.release(sourceMesh, somePrefix.GUID(), epoch.Add(grace)) }
	)
	// Each step is followed by the version that the tree should hold, or "" for none.
	type step struct {
		do   func(*ledger)
		want string
	}
	for name, steps := range map[string][]step{
		"a record lives while any source vouches": {
			{repo, "repository"}, {fromMesh, "repository"}, {retract(sourceRepository), "mesh"}, {retract(sourceMesh), ""},
		},
		"the mesh goes before a stale repository": {
			{repo, "repository"}, {fromMesh, "repository"}, {lost, "mesh"}, {back, "repository"},
			{release, "repository"}, {retract(sourceRepository), ""},
		},
		"what the mesh releases lasts a grace period": {
			{fromMesh, "mesh"}, {release, "mesh"}, {after(grace - 1), "mesh"}, {after(grace), ""},
		},
		"the repository takes over what was released": {
			{fromMesh, "mesh"}, {release, "mesh"}, {repo, "repository"}, {after(grace), "repository"}, {retract(sourceRepository), ""},
		},
		"a doubted record returns if the repository still holds it": {
			{repo, "repository"}, {lost, "repository"}, {complete, ""}, {back, ""}, {after(resyncWait), "repository"}, {retract(sourceRepository), ""},
		},
		"a doubted record that has left does not return": {
			{repo, "repository"}, {lost, "repository"}, {complete, ""}, {back, ""}, {retract(sourceRepository), ""}, {after(resyncWait), ""},
		},
		"a release before the doubt ends leaves no gap": {
			{repo, "repository"}, {lost, "repository"}, {fromMesh, "mesh"}, {complete, "mesh"}, {back, "mesh"},
			{release, "mesh"}, {after(resyncWait), "repository"}, {retract(sourceRepository), ""},
		},
		"saved records stay until there is evidence": {
			{vouch(sourceMemory, "saved"), "saved"}, {after(time.Hour), "saved"},
			{func(l *ledger) { l.forgetBy(epoch.Add(2 * time.Hour)) }, "saved"}, {after(2 * time.Hour), ""},
		},
		"nobody adds to a local application": {
			{vouch(sourceLocal, "local"), "local"}, {fromMesh, "local"},
			{func(l *ledger) { l.retract(sourceLocal, someEndpoint) }, ""}, {retract(sourceMesh), ""}, {retract(sourceLocal), ""},
		},
	} {
		t.Run(name, func(t *testing.T) {
			l := newLedger(topictree.New())
			for i, s := range steps {
				s.do(l)
				if got, _ := l.tree.Endpoint(someEndpoint); got.Type != s.want {
					t.Fatalf("after step %d the tree has %q, want %q", i+1, got.Type, s.want)
				}
			}
			if participants, _ := l.tree.Counts(); participants+len(l.accounts) > 0 {
				t.Errorf("%d participants and %d accounts remain", participants, len(l.accounts))
			}
		})
	}
}
