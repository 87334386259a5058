package ledger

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

const resyncWait = 5 * time.Second

// vouch has a source claim a participant and its writer, whose type names the source's version.
func vouch(s Source, version string) func(*Ledger) {
	return func(l *Ledger) {
		if err := l.VouchParticipant(s, topictree.Participant{Prefix: somePrefix, Agent: "far"}); err != nil {
			panic(err)
		}
		if err := l.VouchEndpoint(s, topictree.Endpoint{GUID: someEndpoint, Role: rtps.RoleWriter, Topic: "t", Type: version}); err != nil {
			panic(err)
		}
	}
}

func retract(s Source) func(*Ledger) { return func(l *Ledger) { l.Retract(s, somePrefix.GUID()) } }
func aside(is bool) func(*Ledger)    { return func(l *Ledger) { l.SetAside(somePrefix, is) } }
func after(d time.Duration) func(*Ledger) {
	return func(l *Ledger) { l.Expire(epoch.Add(d)) }
}

func TestLedger(t *testing.T) {
	var (
		repo, fromMesh = vouch(Repository, "repository"), vouch(Mesh, "mesh")
		lost           = func(l *Ledger) { l.SetRepositoryStale(true) }
		back           = func(l *Ledger) { l.SetRepositoryStale(false); l.TrustRepositoryAt(epoch.Add(resyncWait)) }
		complete       = func(l *Ledger) { l.Doubt(l.ParticipantsOf("far", 0)[0].GUID()) }
		pin            = func(l *Ledger) { l.Pin(somePrefix) }
		release        = func(l *Ledger) { l.Release(Mesh, somePrefix.GUID(), epoch.Add(Grace)) }
	)
	// Each step is followed by the version that the tree should hold, or "" for none.
	type step struct {
		do   func(*Ledger)
		want string
	}
	for name, steps := range map[string][]step{
		"a record lives while any source vouches": {
			{repo, "repository"}, {fromMesh, "repository"}, {retract(Repository), "mesh"}, {retract(Mesh), ""},
		},
		"the mesh goes before a stale repository": {
			{repo, "repository"}, {fromMesh, "repository"}, {lost, "mesh"}, {back, "repository"},
			{release, "repository"}, {retract(Repository), ""},
		},
		"what the mesh releases lasts a grace period": {
			{fromMesh, "mesh"}, {release, "mesh"}, {after(Grace - 1), "mesh"}, {after(Grace), ""},
		},
		"the repository takes over what was released": {
			{fromMesh, "mesh"}, {release, "mesh"}, {repo, "repository"}, {after(Grace), "repository"}, {retract(Repository), ""},
		},
		"a doubted record returns if the repository still holds it": {
			{repo, "repository"}, {lost, "repository"}, {complete, ""}, {back, ""}, {after(resyncWait), "repository"}, {retract(Repository), ""},
		},
		"a doubted record that has left does not return": {
			{repo, "repository"}, {lost, "repository"}, {complete, ""}, {back, ""}, {retract(Repository), ""}, {after(resyncWait), ""},
		},
		"a release before the doubt ends leaves no gap": {
			{repo, "repository"}, {lost, "repository"}, {fromMesh, "mesh"}, {complete, "mesh"}, {back, "mesh"},
			{release, "mesh"}, {after(resyncWait), "repository"}, {retract(Repository), ""},
		},
		"saved records stay until there is evidence": {
			{vouch(Memory, "saved"), "saved"}, {after(time.Hour), "saved"},
			{func(l *Ledger) { l.ForgetBy(epoch.Add(2 * time.Hour)) }, "saved"}, {after(2 * time.Hour), ""},
		},
		"what the repository lets go of lasts while it is pinned": {
			{repo, "repository"}, {pin, "repository"}, {func(l *Ledger) { l.Release(Repository, somePrefix.GUID(), epoch.Add(Grace)) }, "repository"},
			{after(time.Hour), "repository"}, {func(l *Ledger) { l.Unpin(somePrefix, epoch.Add(2*time.Hour)) }, "repository"}, {after(2 * time.Hour), ""},
		},
		"what is set aside returns with its latest version": {
			{fromMesh, "mesh"}, {aside(true), ""}, {repo, ""}, {repo, ""}, {aside(false), "repository"}, {retract(Mesh), "repository"}, {retract(Repository), ""},
		},
		"an application that is heard is never set aside": {
			{repo, "repository"}, {aside(true), ""}, {vouch(Local, "local"), "local"}, {retract(Local), ""}, {retract(Repository), ""},
		},
		"nobody adds to a local application": {
			{vouch(Local, "local"), "local"}, {fromMesh, "local"},
			{func(l *Ledger) { l.Retract(Local, someEndpoint) }, ""}, {retract(Mesh), ""}, {retract(Local), ""},
		},
	} {
		t.Run(name, func(t *testing.T) {
			l := New(topictree.New())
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

func TestOnlyNewRecordsAreNoRevision(t *testing.T) {
	l := New(topictree.New())
	for i, step := range []struct {
		do   func(*Ledger)
		want Change
	}{
		{vouch(Repository, "first"), Grown},
		{after(0), Unchanged},
		{vouch(Repository, "second"), Revised},
		{retract(Repository), Revised},
	} {
		step.do(l)
		if got := l.TakeChanged(); got != step.want {
			t.Errorf("step %d gave %v, want %v", i, got, step.want)
		}
	}
}
