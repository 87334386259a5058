package sdpbridge

import (
	"slices"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// legacy is what a client was shown. It never forgets that by itself, and may only have been paused.
type legacy struct {
	client rtps.GUIDPrefix
	held   map[rtps.GUID]rtps.Role
}

// legacies are those of the clients that fell silent, oldest first.
type legacies []legacy

// mostBequeathed bounds the records of all legacies. Each super client that is killed leaves one of the whole domain.
const mostBequeathed = 1 << 19

// add keeps a legacy, and drops the oldest that no longer fit. The newest always does.
func (ls *legacies) add(l legacy, most int) {
	all := append(*ls, l)
	first, records := len(all)-1, len(l.held)
	for first > 0 && len(all)-first < most && records+len(all[first-1].held) <= mostBequeathed {
		first--
		records += len(all[first].held)
	}
	*ls = slices.Delete(all, 0, first)
}

// take removes a client's legacy, and returns what it holds.
func (ls *legacies) take(client rtps.GUIDPrefix) (held map[rtps.GUID]rtps.Role, ok bool) {
	i := slices.IndexFunc(*ls, func(l legacy) bool { return l.client == client })
	if i < 0 {
		return nil, false
	}
	held = (*ls)[i].held
	*ls = slices.Delete(*ls, i, i+1)
	return held, true
}
