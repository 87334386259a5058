package server

import (
	"os"
	"testing"
)

func TestANodeOnEveryAddressIsNamedAfterItsHost(t *testing.T) {
	host, err := os.Hostname()
	if err != nil {
		t.Fatal(err)
	}
	for address, want := range map[string]string{"0.0.0.0:1": host + ":1", "[::]:2": host + ":2", ":3": host + ":3", "node1:4": "node1:4"} {
		if got := defaultName(address); got != want {
			t.Errorf("%s gives %s, want %s", address, got, want)
		}
	}
}
