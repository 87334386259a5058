package sdpbridge

import (
	"time"

	"github.com/ttir-dds/ttir/internal/fastdds"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// search finds the prefix under which a client of Fast DDS 2 lists the server.
//
// The client names it only in what it sends to one server alone, and one that lists several may send nothing
// of the kind for minutes. An announcement under a wrong prefix would take another server's place. A heartbeat
// does not: the client answers it at the address that it lists for that prefix, so only the right answer comes here.
type search struct {
	rounds int32
	// resume is the end of a pause.
	resume time.Time
}

const (
	// searchWait lets a client that has just started name the prefix unasked.
	searchWait = 100 * time.Millisecond
	// Each round tries the first positions of the list, and one further block of as many. Every other round takes one of the nearest blocks.
	searchWidth, nearBlocks = 4, 3
	// Each heartbeat renews the lease of the server in whose name it comes. A client that still holds this
	// server's predecessor ignores low counts, so after searchRounds a pause lets that lease end.
	searchRounds = 12
	searchPause  = 30 * time.Second
)

// call sends a round of heartbeats. Their counts stay low, so as not to outnumber those of another server.
func (s *search) call(now time.Time, out *outbox, as rtps.Header, to *station) {
	if now.Before(s.resume) {
		return
	}
	s.rounds++
	if s.rounds%searchRounds == 0 {
		s.resume = now.Add(searchPause)
	}
	further := 1 + s.rounds/2%nearBlocks
	if s.rounds%2 == 0 {
		further = nearBlocks + s.rounds/2
	}
	for i := range int32(searchWidth) {
		for _, position := range []int32{i, i + further*searchWidth} {
			as.Prefix = fastdds.ServerPrefix(uint8(position))
			out.Reset(as, rtps.GUIDPrefix{})
			out.Heartbeat(rtps.EntitySPDPReader, rtps.EntitySPDPWriter, rtps.Heartbeat{First: 1, Last: 0, Count: s.rounds})
			out.sendTo(to, false)
		}
	}
}
