// Package rtps is the part of the RTPS 2.x wire protocol that discovery needs:
// messages, parameter lists, participant and endpoint data, and reliable reader
// and writer state machines. It opens no socket and reads no clock.
//
// Parsing does not copy: byte slices in a result alias the input unless a
// comment says otherwise. Nothing here is safe for concurrent use. Section
// numbers refer to the OMG DDSI-RTPS specification.
package rtps

import (
	"errors"
	"fmt"
)

var (
	// ErrNotRTPS marks a datagram that does not start with an RTPS 2.x header.
	ErrNotRTPS = errors.New("not an RTPS 2.x message")
	// ErrMalformed marks bytes that are cut short or contradict themselves.
	ErrMalformed = errors.New("malformed RTPS")
	// ErrTooLarge marks a value beyond a limit of the wire format or the caller.
	ErrTooLarge = errors.New("too large")
)

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
}
