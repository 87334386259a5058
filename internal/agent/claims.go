package agent

import "github.com/ttir-dds/ttir/pkg/topictree"

// source is who vouches for a record. Where several do, the lowest one's version counts.
type source uint8

const (
	// sourceLocal is a managed application itself. No other source can add to its endpoints.
	sourceLocal source = iota
	// sourceStock is a stock application itself.
	sourceStock
	sourceRepository
	// sourceMesh is another agent, in fallback.
	sourceMesh
	// sourceMemory is the state file, or a source that let go without saying that the record left.
	sourceMemory
	sourceCount
)

// claims are the versions of one record, by source.
type claims[R topictree.Participant | topictree.Endpoint] struct {
	by [sourceCount]*R
	// doubted sets the repository's claim aside. It is kept, because a repository
	// that still holds the record will not send it again.
	doubted bool
}

// best returns the version that counts, or nil. The mesh's goes before that of a stale repository.
func (c *claims[R]) best(stale bool) *R {
	for s, record := range c.by {
		if record != nil && (source(s) != sourceRepository || !c.doubted && (!stale || c.by[sourceMesh] == nil)) {
			return record
		}
	}
	return nil
}

func (c *claims[R]) set(s source, record *R) {
	// What a source says now supersedes what is only remembered.
	c.by[sourceMemory] = nil
	c.by[s] = record
	if s == sourceRepository {
		c.doubted = false
	}
}

func (c *claims[R]) empty() bool { return c.by == [sourceCount]*R{} }

func (c *claims[R]) doubt() { c.doubted, c.by[sourceMemory] = c.by[sourceRepository] != nil, nil }

func (c *claims[R]) release(s source) {
	if (c.by[sourceRepository] == nil || c.doubted) && c.by[s] != nil {
		c.by[sourceMemory] = c.by[s]
	}
	c.by[s] = nil
}
