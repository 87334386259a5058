package arbiter

import (
	"fmt"
	"strings"

	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// checkEnforced returns why not everyone would act on a request, or nil. An application may come
// back on any host and with any topics, and any node may lead next, so all of them matter.
func checkEnforced(f Facts, r linklock.Request) error {
	if len(r.Apps) == 0 || f.TooOldForApps == nil {
		return nil
	}
	return tooOld(f.TooOldForApps())
}

func tooOld(old []string) error {
	const most = 5
	if len(old) == 0 {
		return nil
	}
	if len(old) > most {
		old = append(old[:most], fmt.Sprintf("%d more", len(old)-most))
	}
	return fmt.Errorf("%w to hold an application by name: %s; upgrade them, or drain by topic, participant or agent", ErrTooOld, strings.Join(old, ", "))
}

// namesFor returns the names of the participants that an entry lists. One that has left is found in its drain's earlier entries.
func namesFor(state *routing.State, e routing.AuditEntry) map[string]string {
	if len(e.Participants) == 0 {
		return nil
	}
	var earlier []routing.AuditEntry
	for _, other := range state.Audit() {
		if other.Drain == e.Drain {
			earlier = append(earlier, other)
		}
	}
	names := map[string]string{}
	for _, text := range e.Participants[:min(len(e.Participants), routing.AuditListed)] {
		guid, _ := rtps.ParseGUID(text) // The entry was made from it.
		name := state.Locks().Agents().NameOf(guid.Prefix)
		for i := 0; i < len(earlier) && name == ""; i++ {
			name = earlier[i].Names[text]
		}
		if name != "" {
			names[text] = name
		}
	}
	return names
}
