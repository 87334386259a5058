package storetest

import (
	"testing"

	"github.com/ttir-dds/ttir/internal/store"
)

// CheckSample checks a store that holds the sample of format 1. Each store keeps its
// sample in testdata, never to be written again: every later version must open it.
func CheckSample(t *testing.T, s store.Store) {
	term := Start(t, s, "a").Lead()
	equal(t, term.Head(), store.Head{Store: 0x5a, Revision: 2, Mark: 0xc2})
	equal(t, Contents(t, term), map[string]string{
		"/entity/p": "participant", "/routing/r": "route", "/topic/a": "", "/topic/b": "", "/topic/b/@w": "triple", "/topic/%more": "name",
	})
	notes, err := term.Notes(t.Context(), store.Head{Store: 0x5a, Mark: 0xc0})
	equal(t, err, nil)
	equal(t, notes, [][]byte{[]byte("first"), []byte("second")})
	Commit(t, term, "", remove("/topic/b/@w"), remove("/topic/b"))
}
