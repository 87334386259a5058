package agent

import (
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// export tells the repository of an application and all its endpoints.
func (a *agent) export(p *app) {
	if !p.synced {
		return
	}
	if err := a.repo.replace(p.record, a.ledger.endpoints(p.side.source, p.record.Prefix)); err != nil {
		a.logRefusal(p.record.Prefix.GUID(), err)
	}
}

func (a *agent) exportEndpoint(p *app, e topictree.Endpoint) {
	if handle := a.repo.registered[e.GUID.Prefix]; handle != nil && p.synced {
		if err := handle.Put(e); err != nil {
			a.logRefusal(e.GUID, err)
		}
	}
}

func (a *agent) unexportEndpoint(_ *app, guid rtps.GUID) {
	if handle := a.repo.registered[guid.Prefix]; handle != nil {
		handle.Remove(guid.Entity)
	}
}

func (a *agent) unexport(p *app) { a.repo.unregister(p.record.Prefix) }
