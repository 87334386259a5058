package graph

import (
	"maps"
	"slices"

	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/agent/appenv"
	"github.com/ttir-dds/ttir/internal/rosgraph"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/sdpbridge"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Shown returns an endpoint of an application's view as the application should have it, or false if it should not.
func (k *Keeper) Shown(to *app.App, e topictree.Endpoint) (sdpbridge.Record, bool) {
	record := sdpbridge.Record{GUID: e.GUID, Role: e.Role, Topic: e.Topic, Data: rosgraph.Strip(e.Topic, e.Data)}
	note, _ := rosgraph.NoteOf(e.Topic, e.Data)
	if !note.Served {
		return record, true
	}
	switch n := k.nodes[to.Record.Prefix]; {
	case n == nil: // An observer. If it is a node, it is about to show whether it can be served.
		return record, !appenv.IsNode(new(app.Parsed(to.Record)))
	case !n.served:
		return record, true
	case e.Role == rtps.RoleReader:
		return record, false
	default:
		// The sample is checked again, since the fallback takes records from anyone.
		record.Latched = new(sdpbridge.Sample)
		if sample, err := rosgraph.Parse(note.Sample, e.GUID.Prefix); err == nil && sample.Layout == n.layout {
			record.Latched.Sequence, record.Latched.Data = note.Sequence, note.Sample
		}
		return record, true
	}
}

// TakeOutdated returns the applications for which [Keeper.Shown] now has other answers.
func (k *Keeper) TakeOutdated() []rtps.GUIDPrefix {
	defer clear(k.outdated)
	return slices.Collect(maps.Keys(k.outdated))
}
