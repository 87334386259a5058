package linklock

import (
	"iter"

	"github.com/ttir-dds/ttir/internal/naming"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// records answers questions about the endpoints in a tree, whatever drains hold them.
type records struct {
	tree *topictree.Tree
	// absent has the users that have left the tree, and run on.
	absent *topictree.Tree
}

// under yields the endpoints, of either role, that a selector names.
func (rs records) under(sel selector) iter.Seq2[topictree.Participant, topictree.Endpoint] {
	return func(yield func(topictree.Participant, topictree.Endpoint) bool) {
		all := func(endpoints iter.Seq[topictree.Endpoint]) bool {
			for e := range endpoints {
				if p, _ := rs.tree.Participant(e.GUID.Prefix); !yield(p, e) {
					return false
				}
			}
			return true
		}
		switch {
		case sel.topic != "":
			all(rs.tree.EndpointsOn(sel.topic))
		case sel.agent != "":
			for p := range rs.tree.ParticipantsOf(sel.agent) {
				if !all(rs.tree.EndpointsOf(p.Prefix)) {
					return
				}
			}
		case sel.app != "":
			for p := range naming.Called(rs.tree, sel.app) {
				if !all(rs.tree.EndpointsOf(p.Prefix)) {
					return
				}
			}
		case sel.stock:
			for p := range rs.tree.Participants() {
				if p.External && !all(rs.tree.EndpointsOf(p.Prefix)) {
					return
				}
			}
		default:
			all(rs.tree.EndpointsOf(sel.participant))
		}
	}
}

// held yields the endpoints that a hold selects, some more than once.
func (rs records) held(hold topictree.Hold) iter.Seq2[topictree.Participant, topictree.Endpoint] {
	return func(yield func(topictree.Participant, topictree.Endpoint) bool) {
		for _, sel := range selectorsOf(hold) {
			for p, e := range rs.under(sel) {
				if hold.Selects(p, e) && !yield(p, e) {
					return
				}
			}
		}
	}
}

// providing yields the endpoints that provide a stage, whether or not they count.
func (rs records) providing(st *stage) iter.Seq2[topictree.Participant, topictree.Endpoint] {
	return func(yield func(topictree.Participant, topictree.Endpoint) bool) {
		for _, topic := range st.Topics {
			for p, e := range rs.under(selector{topic: topic}) {
				if st.admits(p, e) && !yield(p, e) {
					return
				}
			}
		}
	}
}
