package roster

import (
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// reviewGraph puts the ROS 2 nodes' new samples in their records, and makes observers of
// the tools among them. It returns when to call again.
func (r *Roster) reviewGraph() time.Time {
	for _, prefix := range r.graph.TakeObservers() {
		r.makeObserver(prefix)
	}
	records, next := r.graph.Due()
	for _, record := range records {
		r.putEndpoint(r.apps[record.GUID.Prefix], record)
	}
	return next
}

func (r *Roster) makeObserver(prefix rtps.GUIDPrefix) {
	if p := r.apps[prefix]; p != nil && p.Managed() && !p.Record.Observer {
		record := p.Record
		record.Observer = true
		r.put(p.Side, record)
	}
}
