package mesh

import (
	"net/netip"
	"time"

	"github.com/zeebo/xxh3"
	"golang.org/x/time/rate"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// replies is the answers to senders that may be forged. Hosts share a fixed
// number of allowances, so that a flood from one address takes nothing from most
// others, and one from many addresses cannot grow a table.
type replies struct {
	queue      []reply
	allowances [64]*rate.Limiter
}

// reply is an announcement, or if hello is set, that signal alone.
type reply struct {
	to    netip.AddrPort
	form  form
	flags flags
	hello *signal
}

// mayReply takes one message from the allowance of an address that has not proved that it listens.
func (m *Mesh) mayReply(now time.Time, to netip.AddrPort) bool {
	host := to.Addr().As16()
	allowance := &m.replies.allowances[xxh3.Hash(host[:])%uint64(len(m.replies.allowances))]
	if *allowance == nil {
		*allowance = rate.NewLimiter(repliesPerSecond, replyBurst)
	}
	if to.Port() == 0 || to.Addr().IsMulticast() || !(*allowance).AllowN(now, 1) {
		m.stats.SuppressedReplies++
		return false
	}
	return true
}

func (m *Mesh) queueReply(now time.Time, r reply) {
	if m.mayReply(now, r.to) {
		m.replies.queue = append(m.replies.queue, r)
	}
}

func (m *Mesh) flushReplies(send Send) {
	for _, r := range m.replies.queue {
		if r.hello == nil {
			m.sendAnnouncement(r.to, r.form, r.flags, send)
			continue
		}
		m.builder.Reset(m.header, rtps.GUIDPrefix{})
		m.builder.Raw(r.hello.encode())
		m.transmit(r.to, send)
	}
	m.replies.queue = nil
}
