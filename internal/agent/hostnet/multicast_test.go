package hostnet

import (
	"net/netip"
	"testing"
)

func TestListenersAreCountedOnEachLink(t *testing.T) {
	// The group reads the same in either byte order.
	const table = "Idx\tDevice    : Count Querier\tGroup    Users Timer\tReporter\n" +
		"1\tlo        :     1      V3\n\t\t\t\t010000E0     1 0:00000000\t\t0\n" +
		"2\teth0      :     2      V3\n\t\t\t\tEF0101EF     4 0:00000000\t\t0\n\t\t\t\t010000E0     1 0:00000000\t\t0\n" +
		"12\tlongestname0123:     1      V3\n\t\t\t\tEF0101EF    11 0:00000000\t\t0\n"
	for link, want := range map[int]int{1: 0, 2: 4, 3: 0, 12: 11} {
		if got := listenersIn(table, link, netip.MustParseAddr("239.1.1.239")); got != want {
			t.Errorf("link %d has %d, want %d", link, got, want)
		}
	}
}
