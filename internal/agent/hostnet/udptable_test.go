package hostnet

import (
	"net/netip"
	"slices"
	"testing"
	"testing/fstest"
)

func TestBoundSocketsAreReadFromTheTable(t *testing.T) {
	// The address reads the same in either byte order.
	const table = "  sl  local_address rem_address   st tx_queue rx_queue tr tm->when retrnsmt   uid  timeout inode\n" +
		"  1: 0A01010A:1CF3 00000000:1CF2 07 00000000:00000000 00:00000000 00000000  1000        0 554 2\n" +
		"  2: 00000000:1CF2 00000000:0000 07\n"
	proc := fstest.MapFS{"7/net/udp": {Data: []byte(table)}}
	want := []BoundSocket{{netip.MustParseAddrPort("10.1.1.10:7411"), "1000", "socket:[554]"}}
	if got, err := BoundSockets(proc, "7"); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
	if _, err := BoundSockets(proc, "8"); err == nil {
		t.Error("a missing table passes for an empty one")
	}
}
