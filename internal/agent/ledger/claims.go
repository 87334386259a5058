package ledger

import "github.com/ttir-dds/ttir/pkg/topictree"

// Source is who vouches for a record. Where several do, the lowest one's version counts.
type Source uint8

// The sources.
const (
	// Local is a managed application itself. No other source can add to its endpoints.
	Local Source = iota
	// Stock is a stock application itself.
	Stock
	Repository
	// Mesh is another agent, in fallback.
	Mesh
	// Memory is the state file, or a source that let go without saying that the record left.
	Memory
	sourceCount
)

// claims are the versions of one record, by source.
type claims[R topictree.Participant | topictree.Endpoint] struct {
	by [sourceCount]*R
	// doubted sets the repository's claim aside. It is kept, because a repository
	// that still holds the record will not send it again.
	doubted bool
	// entered says that the record is in the tree.
	entered bool
}

// best returns the version that counts, or nil. The mesh's goes before that of a stale repository.
func (c *claims[R]) best(stale bool) *R {
	for s, record := range c.by {
		if record != nil && (Source(s) != Repository || !c.doubted && (!stale || c.by[Mesh] == nil)) {
			return record
		}
	}
	return nil
}

func (c *claims[R]) remembered(stale bool) bool {
	return c.by[Memory] != nil && c.best(stale) == c.by[Memory]
}

func (c *claims[R]) set(s Source, record *R) {
	// What a source says now supersedes what is only remembered.
	c.by[Memory] = nil
	c.by[s] = record
	if s == Repository {
		c.doubted = false
	}
}

func (c *claims[R]) empty() bool { return c.by == [sourceCount]*R{} }

func (c *claims[R]) doubt() { c.doubted, c.by[Memory] = c.by[Repository] != nil, nil }

// release remembers a source's version, unless it is doubted or the repository still vouches for the record.
func (c *claims[R]) release(s Source) {
	vouched := c.by[Repository] != nil && !c.doubted
	if c.by[s] != nil && vouched == (s == Repository) {
		c.by[Memory] = c.by[s]
	}
	c.by[s] = nil
}
