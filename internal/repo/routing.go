package repo

import (
	"time"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// routing is the part of a replica that /routing describes. It defines no routes yet.
type routing struct{ replica *replica }

func newRouting(r *replica) *routing { return &routing{replica: r} }

func (r *routing) applyRecords(d topictree.Delta) error { return r.replica.tree.Apply(d) }

func (r *routing) applyDocuments([]*ttirv1.Document, bool, time.Time) {}

func (r *routing) setLive(string, bool) {}

func (r *routing) stagesOf(topictree.Participant, topictree.Endpoint) []string { return nil }

func (r *routing) rulesFor(string) dp.Rules { return dp.Rules{} }

func (c *core) afterRouting() {}

type locks struct{}

func newLocks(*leader) *locks { return &locks{} }

func (*locks) start(store.Head)                          {}
func (*locks) schedule()                                 {}
func (*locks) command(*follower, uint64, []byte)         {}
func (*locks) dropCall(*follower, uint64)                {}
func (*locks) dropCallsOf(*follower)                     {}
func (*locks) confirm(string, []dp.Probe)                {}
func (*locks) remountParticipant(*plan, rtps.GUIDPrefix) {}

func (l *leader) restoreJob(_ map[string][]byte, done func()) job {
	return func(p *plan) bool {
		p.closed, p.onApplied = true, append(p.onApplied, done)
		return true
	}
}

type call struct{}

func (*call) lose(time.Time)                    {}
func (c *core) tickCall(*call)                  {}
func (c *core) sendCall(*call)                  {}
func (c *core) answerCall(*call, *ttirv1.Reply) {}
