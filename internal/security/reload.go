// Package security holds the credentials of nodes, agents and operators: tokens and
// TLS, read from files and read again when those change, and the checks and limits
// that a server applies to its callers. No error or log line contains a secret.
package security

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
)

const (
	// reloadPeriod is how soon a changed file takes effect.
	reloadPeriod = time.Second
	maxFileBytes = 4 << 20
)

// source is a file with the flag that named it.
type source struct{ flag, path string }

func (s source) String() string { return "--" + s.flag + " " + s.path }

func (s source) read() ([]byte, error) {
	f, err := os.Open(s.path)
	if err != nil {
		return nil, fmt.Errorf("--%s: %w", s.flag, err)
	}
	defer f.Close()
	content, err := io.ReadAll(io.LimitReader(f, maxFileBytes+1))
	if err != nil {
		return nil, fmt.Errorf("--%s: %w", s.flag, err)
	}
	if len(content) > maxFileBytes {
		return nil, fmt.Errorf("%s is over %d bytes, so it is no credential", s, maxFileBytes)
	}
	return content, nil
}

// reloading is a value parsed from files. It looks at them only when it is used, so
// an idle process does not poll. A change that does not parse, such as a certificate
// that is written before its key, leaves the last good value in force.
type reloading[T any] struct {
	sources []source
	parse   func(contents [][]byte) (T, error)
	log     zerolog.Logger

	value atomic.Pointer[T]

	mu        sync.Mutex
	contents  [][]byte
	checked   time.Time
	complaint string
}

func newReloading[T any](log zerolog.Logger, parse func([][]byte) (T, error), sources ...source) (*reloading[T], error) {
	r := &reloading[T]{sources: sources, parse: parse, log: log}
	if _, err := r.load(); err != nil {
		return nil, err
	}
	return r, nil
}

func (r *reloading[T]) get() T {
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Since(r.checked) < reloadPeriod {
		return r.last()
	}
	changed, err := r.load()
	switch {
	case err == nil:
		r.complaint = ""
	case err.Error() != r.complaint:
		r.complaint = err.Error()
		r.log.Warn().Err(err).Msg("cannot reload credentials; the previous ones stay in force")
	}
	if changed {
		r.log.Info().Str("files", fmt.Sprint(r.sources)).Msg("reloaded credentials")
	}
	return r.last()
}

// last is get without a look at the files, so it never waits.
func (r *reloading[T]) last() T { return *r.value.Load() }

func (r *reloading[T]) load() (changed bool, err error) {
	r.checked = time.Now()
	contents := make([][]byte, len(r.sources))
	for i, s := range r.sources {
		if contents[i], err = s.read(); err != nil {
			return false, err
		}
	}
	if r.contents != nil && slices.EqualFunc(contents, r.contents, bytes.Equal) {
		return false, nil
	}
	value, err := r.parse(contents)
	if err != nil {
		return false, err
	}
	r.value.Store(&value)
	r.contents = contents
	return true, nil
}
