package arbiter

import (
	"fmt"
	"time"

	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/pkg/linklock"
)

// receipt is how a change other than a drain is known again. A drain is its own receipt.
type receipt struct {
	identity string
	routing.Receipt
}

func receiptOf(r Request) receipt {
	asked := r
	asked.Asked, asked.Retried, asked.Caller, asked.Key, asked.DryRun = time.Time{}, false, "", "", false
	if r.Digest != "" {
		asked.Routes = nil
	}
	digest := routing.Digest(asked.Encode())
	identity := "key " + r.Key
	if r.Key == "" {
		// Only its node can repeat it then, and a node of any release repeats all this unchanged.
		identity = fmt.Sprintf("asked %d %s %s", r.Asked.UnixNano(), digest, r.Caller)
	}
	return receipt{identity, routing.Receipt{Digest: digest, Renewal: r.Action == ActionRenew}}
}

func (r receipt) put(t *turn) { t.Writes.PutReceipt(r.identity, r.Receipt) }

// with adds what the answer to an apply needs.
func (r receipt) with(applied []AppliedRoute) receipt {
	r.Created = make([]byte, (len(applied)+7)/8)
	for i, route := range applied {
		if route.Created {
			r.Created[i/8] |= 1 << (i % 8)
		}
	}
	return r
}

// repeat answers a request that has taken effect before, and reports whether it had.
func repeat(t *turn, r *pending) (bool, error) {
	own := receiptOf(r.Request)
	stored, done := t.State.Receipt(own.identity)
	if !done {
		return false, nil
	}
	if stored.Digest != own.Digest {
		return true, fmt.Errorf("%w: use a new key", linklock.ErrKeyReused)
	}
	var outcome Outcome
	for i, route := range r.Routes {
		outcome.Applied = append(outcome.Applied, AppliedRoute{Name: route.Name, Created: i/8 < len(stored.Created) && stored.Created[i/8]&(1<<(i%8)) != 0})
	}
	if r.Action == ActionRenew {
		d, active := t.State.Locks().Drain(r.Name)
		if !active {
			return true, fmt.Errorf("%w: %q has ended since it was renewed", linklock.ErrNoDrain, r.Name)
		}
		outcome.Decision.Drain = d
	}
	t.answer(r, outcome)
	return true, nil
}
