//go:build linux

package e2e

import (
	"fmt"
	"math"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/ttir-dds/ttir/test/harness"
)

// call drains a topic, releases its drain, or with neither looks at what is drained.
type call struct{ drain, release string }

// outcome is a call's HTTP status, 0 if it is unknown, and for a look the drained topic.
type outcome struct {
	status int
	seen   string
}

// stageModel is a stage of two providers with a minimum of one. Its state is the drained topic, or "".
// A refusal is always legal: locks fail closed, and a released provider counts only once it is confirmed.
// The test demands separately that each undisturbed round has a winner.
var stageModel = porcupine.NondeterministicModel{
	Init: func() []any { return []any{""} },
	Step: func(state, input, output any) []any {
		held, in, out := state.(string), input.(call), output.(outcome)
		var next []any
		switch {
		case in == call{} && out.seen == held, in.drain != "" && out.status != http.StatusCreated:
			next = append(next, held)
		case in.release == held && held != "":
			next = append(next, "")
		}
		if in.drain != "" && held == "" && out.status != http.StatusConflict {
			next = append(next, in.drain)
		}
		return next
	},
}

type history struct {
	start time.Time
	mu    sync.Mutex
	ops   []porcupine.Operation
}

func (h *history) record(in call, do func() outcome) {
	op := porcupine.Operation{Input: in, Call: int64(time.Since(h.start))}
	out := do()
	op.Output, op.Return = out, int64(time.Since(h.start))
	if out.status == 0 || out.status >= http.StatusInternalServerError {
		op.Return = math.MaxInt64 // it may take effect at any later time
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.ops = append(h.ops, op)
}

// race sends drains of B and C to two nodes at once, runs disturb meanwhile, and counts the grants.
func (h *history) race(nodes [2]*harness.Node, disturb func()) (granted int) {
	var verdicts [2]verdict
	var both sync.WaitGroup
	for i, topic := range []string{"event/B", "event/C"} {
		both.Go(func() {
			h.record(call{drain: topic}, func() outcome {
				verdicts[i] = drain(nodes[i], false, topic)
				return outcome{status: verdicts[i].status}
			})
		})
	}
	disturb()
	both.Wait()
	for _, v := range verdicts {
		if v.status == http.StatusCreated {
			granted++
		}
	}
	return granted
}

// releaseOnlyDrain looks at the leader's drains, and releases the one there must be.
func (h *history) releaseOnlyDrain(p *alarmPlant, through *harness.Node) {
	p.t.Helper()
	var drains drainList
	h.record(call{}, func() outcome {
		if drains = p.drains(); len(drains.Items) != 1 {
			p.t.Fatalf("want exactly one drain, have %+v", drains.Items)
		}
		return outcome{http.StatusOK, drains.Items[0].Topics[0]}
	})
	h.record(call{release: drains.Items[0].Topics[0]}, func() outcome {
		status, body, err := through.Request(http.MethodDelete, "/v1/drains/"+drains.Items[0].ID, "")
		if err != nil || status >= http.StatusMultipleChoices {
			p.t.Fatalf("releasing: %d %s %v", status, body, err)
		}
		return outcome{status: status}
	})
	p.waitGrantable(through, "event/B")
	p.waitGrantable(through, "event/C")
}

type drainList struct {
	Items []struct {
		ID     string
		Topics []string
	}
}

func (p *alarmPlant) drains() (list drainList) {
	p.t.Helper()
	if err := p.nodes.Leader().Get("/v1/drains", &list); err != nil {
		p.t.Fatal(err)
	}
	return list
}

func TestConcurrentDrainsHaveOneWinner(t *testing.T) {
	t.Parallel()
	p := newAlarmPlant(t)
	h := &history{start: time.Now()}
	for round := range 30 {
		nodes := [2]*harness.Node{p.nodes[round%3], p.nodes[(round+1)%3]}
		if round%10 != 5 {
			if granted := h.race(nodes, func() {}); granted != 1 {
				t.Fatalf("round %d had %d winners", round, granted)
			}
			h.releaseOnlyDrain(p, nodes[0])
			continue
		}

		// The leader dies at a different point of the decision each time.
		leader := p.nodes.Leader()
		nodes = [2]*harness.Node(p.nodes.Without(leader))
		granted := h.race(nodes, func() {
			time.Sleep(time.Duration(round/10) * 3 * time.Millisecond)
			leader.Kill()
		})
		leader.Restart()
		p.Eventually(func() error {
			if granted == 0 && len(p.drains().Items) == 0 {
				granted = h.race(nodes, func() {})
				return fmt.Errorf("round %d has no winner yet", round)
			}
			return nil
		})
		p.nodes.WaitEqual(8, 8)
		h.releaseOnlyDrain(p, nodes[0])
	}
	if result := porcupine.CheckOperationsTimeout(stageModel.ToModel(), h.ops, harness.Patience); result != porcupine.Ok {
		t.Errorf("the history is not linearizable (%s): %+v", result, h.ops)
	}
	p.b.flowing()
	p.c.flowing()
	p.a.checkUnbroken()
}

func TestStageModelRejectsTwoWinners(t *testing.T) {
	granted := outcome{status: http.StatusCreated}
	if porcupine.CheckOperations(stageModel.ToModel(), []porcupine.Operation{
		{Input: call{drain: "event/B"}, Output: granted, Call: 0, Return: 3},
		{Input: call{drain: "event/C"}, Output: granted, Call: 1, Return: 2},
	}) {
		t.Error("the model accepts two drains at once")
	}
}
