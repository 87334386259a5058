package survey

import (
	"fmt"
	"iter"
	"slices"

	"github.com/ttir-dds/ttir/internal/appname"
	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/internal/naming"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Inquiry explains the pairs of one name, across domains and tags.
type Inquiry struct {
	// Topics are those that the name stands for.
	Topics []string
	// Writers and Readers are ordered by GUID.
	Writers, Readers []Member
	// Apps says which application each participant is.
	Apps map[rtps.GUIDPrefix]appname.Identity
	// Near has similar names, if no writer and reader share a domain and tag.
	Near []string

	read   Reader
	scopes map[string]topictree.Scope
}

// Pair is a writer and a reader with their verdict.
type Pair struct {
	Writer, Reader *Member
	diagnose.Verdict
}

// Cost is the work that the pair stands for, as [diagnose.Cost] counts it.
func (p *Pair) Cost() int64 { return diagnose.Cost(p.Writer.load, p.Reader.load) }

// Inquire copies the endpoints of a topic or a ROS 2 name, in the domains that keep accepts.
func Inquire(read Reader, name string, keep func(domain uint32) bool) *Inquiry {
	q := &Inquiry{read: read, Apps: map[rtps.GUIDPrefix]appname.Identity{}, scopes: map[string]topictree.Scope{}}
	var members []Member
	read(func(tree *topictree.Tree, drains []linklock.Drain) {
		q.Topics = Resolve(tree, name)
		for _, topic := range q.Topics {
			q.scopes[topic] = tree.ScopeOf(topic)
			members = append(members, membersOf(tree, drains, topic, func(p topictree.Participant) bool { return keep(p.Domain) })...)
		}
	})
	slices.SortFunc(members, func(a, b Member) int { return a.GUID.Compare(b.GUID) })
	for _, m := range members {
		if m.Role == rtps.RoleWriter {
			q.Writers = append(q.Writers, m)
		} else {
			q.Readers = append(q.Readers, m)
		}
		if _, known := q.Apps[m.Owner.Prefix]; !known {
			read(func(tree *topictree.Tree, _ []linklock.Drain) { q.Apps[m.Owner.Prefix] = naming.In(tree, m.Owner) })
		}
	}
	if !q.hasCounterparts() {
		q.Near = Near(name, q.candidates())
	}
	return q
}

func (q *Inquiry) hasCounterparts() bool {
	place := func(m Member) topictree.Topic {
		return topictree.Topic{Name: m.Topic, Domain: m.Owner.Domain, Tag: m.Owner.Tag}
	}
	written := map[topictree.Topic]bool{}
	for _, w := range q.Writers {
		written[place(w)] = true
	}
	return slices.ContainsFunc(q.Readers, func(r Member) bool { return written[place(r)] })
}

// candidates lists the other topics that have what this one lacks.
func (q *Inquiry) candidates() (names []string) {
	for t := range topicsOf(q.read) {
		useful := len(q.Writers)+len(q.Readers) == 0 || len(q.Writers) > 0 && t.Readers > 0 || len(q.Readers) > 0 && t.Writers > 0
		if useful && !slices.Contains(q.Topics, t.Name) {
			names = append(names, t.Name)
		}
	}
	return names
}

// PairCount returns how many pairs there are.
func (q *Inquiry) PairCount() (pairs int) {
	readers := map[string]int{}
	for _, r := range q.Readers {
		readers[r.Topic]++
	}
	for _, w := range q.Writers {
		pairs += readers[w.Topic]
	}
	return pairs
}

// Pairs judges the pairs that follow the given one, by writer and then by reader.
func (q *Inquiry) Pairs(afterWriter, afterReader rtps.GUID) iter.Seq[Pair] {
	return func(yield func(Pair) bool) {
		judge := newJudge(true)
		for i := range q.Writers {
			w := &q.Writers[i]
			if w.GUID.Compare(afterWriter) < 0 {
				continue
			}
			inScope := q.scopeTest(w)
			for j := range q.Readers {
				r := &q.Readers[j]
				if r.Topic != w.Topic || w.GUID == afterWriter && r.GUID.Compare(afterReader) <= 0 {
					continue
				}
				pair := Pair{w, r, judge.verdict(w, r)}
				pair.addRules(q.scopes[w.Topic], inScope(r))
				if !yield(pair) {
					return
				}
			}
		}
	}
}

// scopeTest tells the readers that the topic's policy keeps from a writer.
func (q *Inquiry) scopeTest(w *Member) func(*Member) bool {
	if q.scopes[w.Topic] == topictree.ScopeGlobal {
		return func(*Member) bool { return true }
	}
	introduced := map[rtps.GUID]bool{}
	q.read(func(tree *topictree.Tree, _ []linklock.Drain) {
		for r := range tree.Counterparts(w.GUID) {
			introduced[r.GUID] = true
		}
	})
	return func(r *Member) bool {
		return introduced[r.GUID] ||
			w.Owner.Domain != r.Owner.Domain || w.Owner.Tag != r.Owner.Tag || !topictree.PartitionsMayMatch(w.Partitions, r.Partitions)
	}
}

var scopeAdvice = map[topictree.Scope]string{
	topictree.ScopeHost:    "the topic's scope is host, and they are at different agents",
	topictree.ScopeRelated: "the topic's scope is related, and no other topic connects the two participants",
}

// adviseOneDomain is for two clients that the real Discovery Server would introduce, since it ignores domains.
func (p *Pair) adviseOneDomain() {
	i := slices.IndexFunc(p.Findings, func(f diagnose.Finding) bool { return f.Cause == diagnose.CauseDomain })
	if i >= 0 && (p.Writer.reach & p.Reader.reach).Has(reach.Client) {
		p.Findings = slices.Clone(p.Findings) // Other pairs share the verdict.
		p.Findings[i].Advice += ", or give their server --discovery-server-domain, which puts all its clients into one"
	}
}

func (p *Pair) addRules(scope topictree.Scope, inScope bool) {
	w, r := p.Writer, p.Reader
	p.adviseOneDomain()
	// These find each other with no agent in between.
	if w.Owner.Prefix == r.Owner.Prefix || w.Owner.External && r.Owner.External && !(w.reach|r.reach).Has(reach.Client) {
		return
	}
	withhold := func(cause diagnose.Cause, advice string) {
		p.Add(diagnose.Finding{Cause: cause, Outcome: Withheld, Advice: advice})
	}
	for _, m := range []*Member{w, r} {
		if m.Drain != "" {
			withhold(CauseDrain, fmt.Sprintf(`drain %s holds the %s; "ttir undrain %[1]s" releases it`, m.Drain, m.Role))
		}
	}
	confined := confinement(w, r)
	for _, f := range confined {
		p.Add(f)
	}
	if !inScope && len(confined) == 0 {
		withhold(CausePolicy, scopeAdvice[scope]+`; change it with "ttir policy", or run one of them as an observer`)
	}
}
