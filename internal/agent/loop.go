package agent

import (
	"context"
	"net/netip"
	"time"

	"github.com/ttir-dds/ttir/internal/agent/alarm"
	"github.com/ttir-dds/ttir/internal/agent/hostnet"
	"github.com/ttir-dds/ttir/internal/agent/ledger"
	"github.com/ttir-dds/ttir/internal/agent/status"
	"github.com/ttir-dds/ttir/internal/deadline"
)

// loop sleeps until there is input or a deadline. It never polls.
func (a *agent) loop(ctx context.Context, statusRequests <-chan chan status.Status, resolvedPeers <-chan []netip.AddrPort) {
	timer := alarm.New()
	defer timer.Close()
	for {
		select {
		case <-ctx.Done():
			return
		case d := <-a.sockets.Local:
			a.receiveBatch(d, a.sockets.Local)
		case d := <-a.sockets.Network:
			a.receiveBatch(d, a.sockets.Network)
		case update := <-a.repo.Updates:
			a.turn.Now = time.Now()
			a.applyUpdate(update)
		case peers := <-resolvedPeers:
			a.turn.Now = time.Now()
			a.bridge.AddPeers(peers)
		case reply := <-statusRequests:
			reply <- a.status()
		case <-a.config.Pulse:
		case <-timer.C:
		}
		a.turn.Now = time.Now()
		timer.Set(a.settle())
	}
}

// receiveBatch also takes what else is waiting, so that a burst is answered once.
func (a *agent) receiveBatch(first hostnet.Datagram, more <-chan hostnet.Datagram) {
	a.turn.Now = time.Now()
	first.Handle()
	for range len(more) {
		(<-more).Handle()
	}
}

// settle works until nothing is left to do, and returns the next deadline.
func (a *agent) settle() time.Time {
	now := a.turn.Now
	lost, gapEnd := a.repo.EndGap(now)
	if lost {
		a.tellLoss()
	}
	for {
		next := deadline.Earliest(gapEnd, a.roster.Review(), a.ledger.Expire(now), a.expireDrains(), a.custody.Flush())
		a.journal()
		next = deadline.Earliest(next, a.introducer.Introduce())
		learned, localDeadline := a.roster.Flush(&a.local.Side)
		if !a.local.Doorstep.Holding() {
			clear(a.local.Observing)
		}
		if a.clients != nil {
			learnedOfClients, clientsDeadline := a.roster.Flush(&a.clients.Side)
			learned, next = learned || learnedOfClients, deadline.Earliest(next, clientsDeadline)
		}
		busy, bridgeDeadline := a.flushBridge()
		if learned || busy {
			continue
		}
		changed := a.ledger.TakeChanged()
		if changed != ledger.Unchanged {
			a.adopter.Touch()
		}
		if changed == ledger.Revised { // New records are in the journal.
			a.state.Touch(now)
		}
		// The adopter goes last, since it must know what each application sees.
		busy, adopterDeadline := a.adopter.Flush()
		if !busy {
			a.askDeparted()
			next = deadline.Earliest(next, a.repo.Confirm(now, a.apps.Delivered), a.repo.TellHeard(now, a.bridge.Attending))
			return deadline.Earliest(next, localDeadline, bridgeDeadline, adopterDeadline, a.farewells.Flush(), a.sweeper.Flush(), a.state.Flush(now, a.snapshot))
		}
	}
}

// flushBridge lets every domain send. It reports whether anything was learned, and the next deadline.
func (a *agent) flushBridge() (busy bool, next time.Time) {
	for _, d := range a.bridge.Domains {
		if d.Needless() {
			a.roster.Dismiss(&d.Side)
			a.bridge.Retire(d)
			busy = true
			continue
		}
		d.Rescan()
		if d.TakeEmptyMesh() {
			a.exporter.ShareAll(d)
		}
		learned, engineDeadline := a.roster.Flush(&d.Side)
		heard, roleChanged, meshDeadline := d.Flush()
		for _, event := range heard {
			a.judge.FromMesh(d.ID, event)
		}
		if d.Mesh.TakeAttendanceChanged() {
			a.repo.TouchHeard(a.turn.Now)
			a.adopter.Touch()
		}
		if roleChanged {
			a.exporter.ReviewImports()
		}
		busy = busy || learned || len(heard) > 0
		next = deadline.Earliest(next, engineDeadline, meshDeadline)
	}
	clear(a.bridge.Multicasting)
	if !a.reviewAt.IsZero() && !a.turn.Now.Before(a.reviewAt) {
		a.reviewAt = time.Time{}
		a.exporter.ReviewImports()
	}
	return busy, deadline.Earliest(next, a.reviewAt)
}
