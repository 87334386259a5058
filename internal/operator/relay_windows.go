package operator

import (
	"os"
	"syscall"
)

// relay has nothing to pass on: Windows sends a console's events to each of its processes.
type relay struct{}

func relayedSignals() []os.Signal { return []os.Signal{os.Interrupt, syscall.SIGTERM} }

func startRelay() *relay { return &relay{} }

func (*relay) pass(os.Signal, *os.Process) {}

func (*relay) stop() {}
