package fanout

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/ttir-dds/ttir/internal/agent/hostnet"
	"github.com/ttir-dds/ttir/internal/agent/turn"
	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

const (
	// gatherWait lets the readers that appear together share one probe.
	gatherWait = 20 * time.Millisecond
	// answerRate bounds the answers in a second, which the network can ask for.
	answerRate = 500
)

// place is a domain at one address of a host.
type place struct {
	domain  uint32
	address netip.Addr
}

// outlet asks and answers for the applications at one place on this host.
type outlet struct {
	place
	turn  *turn.Turn
	link  hostnet.Link
	group netip.AddrPort
	// socket hears probes, and while watching also the data that this place multicasts.
	socket   *hostnet.Socket
	watching bool
	// sender returns the socket that sends probes and answers, or nil.
	sender func() *hostnet.Socket
	// joined reports whether the applications are in the group, as their marks say.
	joined func() bool
	// vetted says that they were all found on the group's port, and that none has come since.
	vetted bool
	// barred reports whether a drain keeps a topic from being multicast.
	barred  func(topic string) bool
	answers *rate.Limiter

	members  int
	audience audience
	survey   *survey
	// reviewAt is zero unless the audience or the survey has changed.
	reviewAt time.Time
}

func openOutlet(t *turn.Turn, sockets *hostnet.Sockets, at place, link hostnet.Link, group netip.AddrPort) (*outlet, error) {
	socket, err := sockets.ListenOnlyTo(link, netip.AddrPortFrom(probeGroup, group.Port()))
	if err != nil {
		return nil, err
	}
	o := &outlet{
		place: at, turn: t, link: link, group: group, socket: socket, answers: rate.NewLimiter(answerRate, answerRate),
		audience: audience{readers: make(map[rtps.GUID]*reader)}, survey: newSurvey(rand.Uint32()),
	}
	socket.Serve(sockets.Network, o.hear)
	return o, nil
}

// hear takes a datagram that was multicast.
func (o *outlet) hear(from netip.AddrPort, data []byte) {
	m, ok := decode(data)
	if !ok {
		if from.Addr() == o.address {
			o.survey.noteData(o.turn.Now)
		}
		return
	}
	if m.kind != kindProbe || !slices.Contains(m.hosts, o.address) || from.Addr().IsMulticast() || !o.answers.AllowN(o.turn.Now, 1) {
		return
	}
	if sender := o.sender(); sender != nil && o.joined() {
		sender.Send(from, message{kind: kindAnswer, round: m.round, prober: m.prober, hosts: []netip.Addr{o.address}}.encode())
	}
}

func (o *outlet) takeAnswer(m message) {
	if o.survey.answer(o.turn.Now, m.hosts[0], m.round) {
		o.reviewAt = o.turn.Now
	}
}

func (o *outlet) touch() {
	o.reviewAt = deadline.Earliest(o.reviewAt, o.turn.Now.Add(gatherWait))
}

// flush probes, and returns the sights that must be shown again and when to call next.
func (o *outlet) flush() (outdated []Sight, next time.Time) {
	now := o.turn.Now
	if !o.reviewAt.IsZero() && !now.Before(o.reviewAt) {
		var wanted map[netip.Addr]time.Time
		wanted, outdated = o.audience.review(o.survey.reaches, o.barred)
		o.survey.want(now, wanted)
		o.reviewAt = time.Time{}
	}
	o.watch()
	ask, lost, next := o.survey.flush(now)
	o.probe(ask)
	for _, host := range lost {
		o.turn.Noisy.Warn().Uint32("domain", o.domain).Stringer("host", host).
			Msg("a host no longer answers multicast, so its readers are sent data by unicast")
		o.touch()
	}
	return outdated, deadline.Earliest(next, o.reviewAt)
}

func (o *outlet) probe(hosts []netip.Addr) {
	sender := o.sender()
	if len(hosts) == 0 || sender == nil || !o.joined() {
		return
	}
	for some := range slices.Chunk(hosts, mostHosts) {
		probe := message{kind: kindProbe, round: o.survey.round, prober: o.address, hosts: some}
		// One that cannot be sent gets no answer.
		_ = sender.Multicast(hostnet.Links{o.link}, netip.AddrPortFrom(probeGroup, o.group.Port()), probe.encode())
	}
}

// watch listens to this place's own data only until some is heard, since there may be a great deal.
func (o *outlet) watch() {
	switch wanted := o.survey.watchful(o.turn.Now); {
	case wanted == o.watching:
	case o.socket.Follow(o.link, o.group.Addr(), o.address, wanted) == nil || !wanted:
		o.watching = wanted
	default:
		o.survey.noteData(o.turn.Now) // There may be data that it cannot hear.
	}
}
