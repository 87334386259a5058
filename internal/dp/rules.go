package dp

import (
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
		w := &ttirv1.Drain{Id: d.ID, RemainingMs: uint64(max(0, d.Expires.Sub(now).Milliseconds())), Agents: d.Hold.Agents}
		for _, t := range d.Hold.Topics {
			w.Topics = append(w.Topics, &ttirv1.HeldTopic{Name: []byte(t.Name), ReadersIn: t.ReadersIn, NoWritersIn: t.NoWritersIn})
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
		d.Hold.Agents = wd.GetAgents()
		for _, t := range wd.GetTopics() {
			d.Hold.Topics = append(d.Hold.Topics, topictree.HeldTopic{Name: string(t.GetName()), ReadersIn: t.GetReadersIn(), NoWritersIn: t.GetNoWritersIn()})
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
