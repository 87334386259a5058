package linklock

import (
	"slices"

	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// routeTable indexes the routes, and notes which of them a change may affect.
type routeTable struct {
	records records
	byName  map[string]*route
	byTopic multimap[string, *stage]
	// dirty names the routes whose health may differ from what Changes last reported.
	dirty map[string]bool
}

func newRouteTable(rs records) routeTable {
	return routeTable{records: rs, byName: map[string]*route{}, byTopic: multimap[string, *stage]{}, dirty: map[string]bool{}}
}

// put adds a route or replaces the one of that name.
func (t *routeTable) put(r Route) {
	t.unindex(r.Name)
	indexed := &route{Route: r}
	for _, declared := range r.Stages {
		st := &stage{declared, indexed}
		indexed.stages = append(indexed.stages, st)
		for _, topic := range st.Topics {
			t.byTopic.add(topic, st)
		}
	}
	t.byName[r.Name], t.dirty[r.Name] = indexed, true
}

func (t *routeTable) remove(name string) {
	t.unindex(name)
	delete(t.byName, name)
	delete(t.dirty, name)
}

func (t *routeTable) unindex(name string) {
	if r := t.byName[name]; r != nil {
		for _, st := range r.stages {
			for _, topic := range st.Topics {
				t.byTopic.remove(topic, st)
			}
		}
	}
}

func (t *routeTable) touchTopic(name string) {
	for _, st := range t.byTopic[name] {
		t.dirty[st.route.Name] = true
	}
}

func (t *routeTable) touchEndpoint(guid rtps.GUID) {
	if e, ok := t.records.tree.Endpoint(guid); ok {
		t.touchTopic(e.Topic)
	}
}

func (t *routeTable) touch(sel selector) {
	if len(t.byName) == 0 {
		return
	}
	for _, e := range t.records.under(sel) {
		t.touchTopic(e.Topic)
	}
}

func (t *routeTable) touchDrain(d *Drain) {
	for _, sel := range selectorsOf(d.Hold) {
		t.touch(sel)
	}
	for _, id := range d.Stages {
		t.dirty[id.Route] = true
	}
}

func (t *routeTable) touchProbation(p *Probation) {
	for _, sel := range selectorsOf(p.Hold) {
		t.touch(sel)
	}
	for _, guid := range p.Arrivals {
		t.touchEndpoint(guid)
	}
}

// topicsOf returns the topics of a stage, if there is still one of that name.
func (t *routeTable) topicsOf(id StageID) []string {
	if r := t.byName[id.Route]; r != nil {
		if i := slices.IndexFunc(r.Stages, func(s Stage) bool { return s.Name == id.Stage }); i >= 0 {
			return r.Stages[i].Topics
		}
	}
	return nil
}

// resolve turns a request's topics into held ones, by the routes as they are.
func (t *routeTable) resolve(r Request) *Drain {
	r = r.normalized()
	d := &Drain{Request: r, Hold: topictree.Hold{Participants: r.Participants, Agents: r.Agents}}
	for _, topic := range r.Topics {
		domains := map[Role][]uint32{}
		for _, st := range t.byTopic[topic] {
			domains[st.Role] = append(domains[st.Role], st.route.Domain)
		}
		held := topictree.HeldTopic{Name: topic, ReadersIn: slices.Compact(slices.Sorted(slices.Values(domains[Reader])))}
		for _, domain := range held.ReadersIn {
			if !slices.Contains(domains[Writer], domain) {
				held.NoWritersIn = append(held.NoWritersIn, domain)
			}
		}
		d.Hold.Topics = append(d.Hold.Topics, held)
	}
	return d
}
