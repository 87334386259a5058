package roster

import (
	"time"

	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/agent/nodewatch"
	"github.com/ttir-dds/ttir/internal/appname"
	"github.com/ttir-dds/ttir/internal/naming"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// withNames carries over what was noted of an application's names. The host is asked only about a new one that runs on it.
func (r *Roster) withNames(record topictree.Participant, old *app.App) topictree.Participant {
	if old != nil {
		record.Data = appname.DrainedOf(old.Record.Data).In(appname.ProcessOf(old.Record.Data).In(record.Data))
	} else if !record.External || reach.Of(record.Data).Has(reach.Resident) {
		record.Data = r.processes.Find(new(app.Parsed(record))).In(record.Data)
	}
	return record
}

// SetDrainedNames takes the names of the applications that drains hold.
func (r *Roster) SetDrainedNames(names []string) {
	if !r.nodes.SetNames(names) {
		return
	}
	for prefix, p := range r.apps {
		r.noteNodes(p, p.Managed() && !p.Recalled && r.repo.Handle(prefix) == nil)
	}
}

// noteNodes keeps the drained ROS 2 nodes in an application's record. One that is fresh has no matches to lose.
func (r *Roster) noteNodes(p *app.App, fresh bool) {
	record := p.Record
	drained, changed := r.nodes.Judge(r.turn.Now, record.Prefix, nodewatch.Facts{
		Noted: appname.DrainedOf(record.Data), Established: !fresh,
		Nodes: func() []string { return naming.In(r.tree, record).Nodes },
	})
	if changed {
		record.Data = drained.In(record.Data)
		r.put(p.Side, record)
	}
}

// Inherit keeps holding a running application by the nodes that the repository's record of it has, until it has told them again.
func (r *Roster) Inherit(record topictree.Participant) {
	if p, drained := r.apps[record.Prefix], appname.DrainedOf(record.Data); p != nil && len(drained.Nodes) > 0 {
		record = p.Record
		record.Data = drained.In(record.Data)
		r.put(p.Side, record)
	}
}

// reviewNodes lets out the applications that have not told their nodes in time. It returns when to call again.
func (r *Roster) reviewNodes() time.Time {
	overdue, next := r.nodes.Overdue(r.turn.Now)
	for _, prefix := range overdue {
		r.noteNodes(r.apps[prefix], false)
	}
	return next
}
