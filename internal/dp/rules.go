package dp

import (
	"maps"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Rules are the operators' restrictions.
type Rules struct {
	Drains   []Drain
	Policies []topictree.Policy
	Probes   []Probe
}

// Drain is a hold with its end. The end travels as a duration, so the clocks of
// agents and nodes need not agree.
type Drain struct {
	ID      string
	Hold    topictree.Hold
	Expires time.Time
}

// Probe asks for proof that a participant is alive.
type Probe struct {
	Prefix rtps.GUIDPrefix
	Token  string
}

// Encode returns the wire form.
func (r Rules) Encode(now time.Time) *ttirv1.Rules {
	out := &ttirv1.Rules{Probes: encodeProbes(r.Probes)}
	for _, d := range r.Drains {
		w := &ttirv1.Drain{Id: d.ID, RemainingMs: remaining(d.Expires, now), Agents: d.Hold.Agents, Addresses: EncodeAddresses(d.Hold.Addresses)}
		for _, t := range d.Hold.Topics {
			w.Topics = append(w.Topics, &ttirv1.HeldTopic{Name: []byte(t.Name), ReadersIn: t.ReadersIn, NoWritersIn: t.NoWritersIn})
		}
		for _, a := range d.Hold.Apps {
			w.Apps = append(w.Apps, &ttirv1.HeldApp{Name: a.Name, Agents: a.Agents, Addresses: EncodeAddresses(a.Addresses)})
		}
		for _, prefix := range d.Hold.Participants {
			w.Participants = append(w.Participants, prefix[:])
		}
		out.Drains = append(out.Drains, w)
	}
	for _, p := range r.Policies {
		out.Policies = append(out.Policies, &ttirv1.Policy{Branch: []byte(p.Branch), Scope: p.Scope.String()})
	}
	return out
}

func decodeRules(w *ttirv1.Rules, now time.Time) (Rules, error) {
	probes, err := DecodeProbes(w.GetProbes())
	if err != nil {
		return Rules{}, err
	}
	r := Rules{Probes: probes}
	for _, wd := range w.GetDrains() {
		d := Drain{ID: wd.GetId(), Expires: now.Add(time.Duration(wd.GetRemainingMs()) * time.Millisecond)}
		d.Hold.Agents, d.Hold.Addresses = wd.GetAgents(), DecodeAddresses(wd.GetAddresses())
		for _, t := range wd.GetTopics() {
			d.Hold.Topics = append(d.Hold.Topics, topictree.HeldTopic{Name: string(t.GetName()), ReadersIn: t.GetReadersIn(), NoWritersIn: t.GetNoWritersIn()})
		}
		for _, a := range wd.GetApps() {
			d.Hold.Apps = append(d.Hold.Apps, topictree.HeldApp{Name: a.GetName(), Agents: a.GetAgents(), Addresses: DecodeAddresses(a.GetAddresses())})
		}
		for _, b := range wd.GetParticipants() {
			prefix, err := Prefix(b)
			if err != nil {
				return Rules{}, err
			}
			d.Hold.Participants = append(d.Hold.Participants, prefix)
		}
		r.Drains = append(r.Drains, d)
	}
	for _, p := range w.GetPolicies() {
		// A scope from a later version reads as global, which hides nobody.
		scope, _ := topictree.ParseScope(p.GetScope())
		r.Policies = append(r.Policies, topictree.Policy{Branch: string(p.GetBranch()), Scope: scope})
	}
	return r, nil
}

func remaining(end, now time.Time) uint64 { return uint64(max(0, end.Sub(now).Milliseconds())) }

// Ends says when drains end, by their ids.
type Ends map[string]time.Time

// maxEnds is as many drains as a repository holds.
const maxEnds = 1000

// EndsOf returns the ends of some drains.
func EndsOf(drains []Drain) Ends {
	ends := Ends{}
	for _, d := range drains {
		ends[d.ID] = d.Expires
	}
	return ends
}

// Encode returns the wire form.
func (e Ends) Encode(now time.Time) (out []*ttirv1.DrainEnd) {
	for _, id := range slices.Sorted(maps.Keys(e)) {
		out = append(out, &ttirv1.DrainEnd{Id: id, RemainingMs: remaining(e[id], now)})
	}
	return out
}

// DecodeEnds reads the wire form.
func DecodeEnds(w []*ttirv1.DrainEnd, now time.Time) Ends {
	const longestID = 64
	if len(w) == 0 {
		return nil
	}
	ends := Ends{}
	for _, end := range w[:min(len(w), maxEnds)] {
		if len(end.GetId()) <= longestID {
			ends[end.GetId()] = now.Add(time.Duration(min(end.GetRemainingMs(), math.MaxUint32)) * time.Millisecond)
		}
	}
	return ends
}

// EncodeAddresses packs the IPv4 ones among some addresses.
func EncodeAddresses(addresses []netip.Addr) (packed []byte) {
	for _, a := range addresses {
		if a.Is4() {
			packed = append(packed, a.AsSlice()...)
		}
	}
	return packed
}

// DecodeAddresses reads what EncodeAddresses returned.
func DecodeAddresses(packed []byte) (addresses []netip.Addr) {
	for ; len(packed) >= 4; packed = packed[4:] {
		addresses = append(addresses, netip.AddrFrom4([4]byte(packed)))
	}
	return addresses
}

func encodeProbes(probes []Probe) []*ttirv1.Probe {
	var out []*ttirv1.Probe
	for _, p := range probes {
		out = append(out, &ttirv1.Probe{Prefix: p.Prefix[:], Token: p.Token})
	}
	return out
}

// DecodeProbes reads the wire form of probes.
func DecodeProbes(probes []*ttirv1.Probe) ([]Probe, error) {
	var out []Probe
	for _, p := range probes {
		prefix, err := Prefix(p.GetPrefix())
		if err != nil {
			return nil, err
		}
		out = append(out, Probe{prefix, p.GetToken()})
	}
	return out, nil
}
