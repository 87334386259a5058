// Package survey works out how the topics in a replica are doing: who is unmatched
// and why, and which topics cause the most introductions. It copies records out of
// the replica a little at a time and judges them outside its lock, so that no
// question holds up discovery.
package survey

import (
	"cmp"
	"slices"
	"strings"

	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

const (
	// stepWork is roughly how many endpoints and pairs are copied under one lock.
	stepWork = 2000
	// stepTopics is how many topics are listed under one lock.
	stepTopics = 4096
	// maxCost bounds the work on one topic, counted in plain pairs. Past it, writers are sampled.
	maxCost = 1 << 18
)

// Reader calls f with a replica that stands still meanwhile.
type Reader func(f func(*topictree.Tree, []linklock.Drain))

// Figures sum up a topic or a branch.
type Figures struct {
	Endpoints int
	// Introductions counts the pairs of a writer and a reader that are introduced,
	// in different participants. FanOut is the most that one writer has.
	Introductions, FanOut int
	// Unmatched counts the endpoints with no counterpart that could match, but for the Drained.
	Unmatched, Drained int
	// Confined counts the endpoints whose participant is confined to its host.
	Confined int
	// Conflicts counts the introduced pairs whose QoS or types are incompatible.
	Conflicts int
	// Estimated means that some figures come from a sample of the writers.
	Estimated bool
}

// Add includes the figures of another topic.
func (f *Figures) Add(other Figures) {
	f.Endpoints += other.Endpoints
	f.Introductions += other.Introductions
	f.FanOut = max(f.FanOut, other.FanOut)
	f.Unmatched += other.Unmatched
	f.Drained += other.Drained
	f.Confined += other.Confined
	f.Conflicts += other.Conflicts
	f.Estimated = f.Estimated || other.Estimated
}

// Topic is one name in one domain and tag.
type Topic struct {
	topictree.Topic
	Scope topictree.Scope
	Figures
	// Uses has one for each endpoint, in no order.
	Uses []Use
}

// Use is how an endpoint fares with the counterparts that it is introduced to.
type Use struct {
	Participant rtps.GUIDPrefix
	Role        rtps.Role
	// Matched means that one could match, Undecided that only the applications can tell of
	// one, and Conflict that one is incompatible.
	Matched, Undecided, Conflict bool
	// Held means that a drain holds it, and Skipped that a sample left it out.
	Held, Skipped bool
}

// Survey covers a whole tree, or a part of it. It is not changed once made.
type Survey struct {
	// Topics is ordered by name, domain and tag.
	Topics []Topic
	// Hot is ordered by introductions, the most first.
	Hot []Hot
}

// Take surveys the tree. Changes that come meanwhile may be seen in part.
func Take(read Reader) *Survey {
	return takeOf(read, slices.Collect(topicsOf(read)))
}

func takeOf(read Reader, listed []topictree.Topic) *Survey {
	s := &Survey{}
	slices.SortFunc(listed, func(a, b topictree.Topic) int {
		return cmp.Or(strings.Compare(a.Name, b.Name), cmp.Compare(a.Domain, b.Domain), strings.Compare(a.Tag, b.Tag))
	})
	listed = slices.CompactFunc(listed, func(a, b topictree.Topic) bool { return a.Name == b.Name && a.Domain == b.Domain && a.Tag == b.Tag })
	s.Topics = make([]Topic, 0, len(listed))
	heat := newHeat()
	var samples []sample
	for len(listed) > 0 {
		samples = samples[:0]
		read(func(tree *topictree.Tree, drains []linklock.Drain) {
			for work := 0; len(listed) > 0 && work < stepWork; listed = listed[1:] {
				next := sampleOf(tree, drains, listed[0])
				samples, work = append(samples, next), work+1+len(next.members)*(1+len(drains)/16)+next.cost
			}
		})
		for i := range samples {
			sample := &samples[i]
			sample.measure()
			heat.add(sample)
			s.Topics = append(s.Topics, sample.Topic)
		}
	}
	s.Hot = heat.report()
	return s
}

// sample is a topic's records, with the pairs that are introduced.
type sample struct {
	Topic
	members []Member
	// pairs has the writer's index in members, then the reader's.
	pairs [][2]int32
	// stride is how many writers each one that has its pairs listed stands for.
	stride int
	// cost is the work of listing and judging them.
	cost int
}

func sampleOf(tree *topictree.Tree, drains []linklock.Drain, t topictree.Topic) sample {
	s := sample{Topic: Topic{Topic: t, Scope: tree.ScopeOf(t.Name)}, stride: 1}
	s.members = membersOf(tree, drains, t.Name, func(p topictree.Participant) bool { return p.Domain == t.Domain && p.Tag == t.Tag })
	if t.Writers == 0 || t.Readers == 0 {
		return s
	}
	readers := make(map[rtps.GUID]int32, t.Readers)
	var writerLoad, readerLoad diagnose.Load
	for i, m := range s.members {
		if m.Role == rtps.RoleWriter {
			writerLoad.Add(m.load)
			continue
		}
		readerLoad.Add(m.load)
		if m.Drain == "" {
			readers[m.GUID] = int32(i)
		}
	}
	cost := diagnose.Cost(writerLoad, readerLoad)
	s.stride = int(min(1+cost/maxCost, int64(t.Writers)))
	writers, taken := 0, 0
	for i := range s.members {
		w := &s.members[i]
		if w.Role != rtps.RoleWriter || w.Drain != "" {
			continue
		}
		// The second test is for a sample that happens to take the costliest.
		w.skipped = writers%s.stride != 0 || s.cost > 2*maxCost
		writers++
		if w.skipped {
			s.Estimated = true
			continue
		}
		taken++
		s.cost += int(diagnose.Cost(w.load, readerLoad))
		for r := range tree.Counterparts(w.GUID) {
			if j, ok := readers[r.GUID]; ok {
				s.pairs = append(s.pairs, [2]int32{int32(i), j})
			}
		}
	}
	if taken > 0 {
		s.stride = (writers + taken/2) / taken
	}
	return s
}

func (s *sample) measure() {
	s.Endpoints = len(s.members)
	s.Uses = make([]Use, len(s.members))
	for i := range s.members {
		m := &s.members[i]
		s.Uses[i] = Use{Participant: m.Owner.Prefix, Role: m.Role, Held: m.Drain != "", Skipped: m.skipped}
	}
	fanOut := make([]int, len(s.members))
	judge := newJudge(len(s.pairs) > len(s.members))
	for _, pair := range s.pairs {
		w, r := &s.members[pair[0]], &s.members[pair[1]]
		if w.Owner.Prefix != r.Owner.Prefix {
			s.Introductions += s.stride
			fanOut[pair[0]]++
		}
		writer, reader := &s.Uses[pair[0]], &s.Uses[pair[1]]
		switch verdict := judge.verdict(w, r); {
		case verdict.Outcome == diagnose.Undecided:
			writer.Undecided, reader.Undecided = true, true
			fallthrough
		case verdict.Outcome != diagnose.Incompatible:
			writer.Matched, reader.Matched = true, true
		case !slices.ContainsFunc(verdict.Findings, partsOnPurpose):
			writer.Conflict, reader.Conflict = true, true
			s.Conflicts += s.stride
		}
	}
	for i := range s.members {
		s.FanOut = max(s.FanOut, fanOut[i])
		if s.members[i].reach.Has(reach.Confined) {
			s.Confined++
		}
		use := &s.Uses[i]
		// A reader's only counterparts may be among the writers that were left out.
		if s.Estimated && use.Role == rtps.RoleReader && !use.Matched && !use.Conflict && !use.Held {
			use.Skipped = true
		}
		if use.Held {
			s.Drained++
		} else if !use.Matched && !use.Skipped {
			s.Unmatched++
		}
	}
}

func partsOnPurpose(f diagnose.Finding) bool {
	return f.Cause == diagnose.CausePartition && f.Outcome == diagnose.Incompatible
}
