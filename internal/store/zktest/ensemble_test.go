package zktest

import "testing"

func TestWrappedServer(t *testing.T) {
	e := Start(t, Options{Wrap: func(_ int, argv []string) []string { return append([]string{"env"}, argv...) }})
	if mode := e.Stat(0, "Mode"); mode != "standalone" {
		t.Errorf("mode %q", mode)
	}
	e.Kill()
	if mode := e.Stat(0, "Mode"); mode != "" {
		t.Errorf("a killed server is in mode %q", mode)
	}
}
