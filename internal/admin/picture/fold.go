package picture

import (
	"cmp"
	"slices"
	"strings"
)

// item is something to draw, with its place in a tree whose levels end in a slash.
type item[T any] struct {
	value T
	path  string
	// weight says how much it deserves to be seen.
	weight int
}

// cell is drawn as one box.
type cell[T any] struct {
	items []item[T]
	// branch is what the items' paths share, up to a slash.
	branch string
	// rest marks what was left over when the branch's other cells had filled the picture.
	rest   bool
	weight int
}

func cellOf[T any](items []item[T]) cell[T] {
	c, last := cell[T]{items: items}, items[len(items)-1].path
	shared := items[0].path
	for i := range len(shared) {
		if i == len(last) || last[i] != shared[i] {
			shared = shared[:i]
			break
		}
	}
	c.branch = shared[:strings.LastIndexByte(shared, '/')+1]
	for i := range items {
		c.weight = max(c.weight, items[i].weight)
	}
	return c
}

// split returns the cells one level down.
func (c cell[T]) split() (cells []cell[T]) {
	for items := c.items; len(items) > 0; {
		n := 1
		if slash := strings.IndexByte(items[0].path[len(c.branch):], '/'); slash >= 0 {
			for below := items[0].path[:len(c.branch)+slash+1]; n < len(items) && strings.HasPrefix(items[n].path, below); {
				n++
			}
		}
		cells, items = append(cells, cellOf(items[:n])), items[n:]
	}
	return cells
}

// fold puts items, which are ordered by path, into at most limit cells. No item is left out. It opens
// the tree level by level. Of a level that does not fit, it opens the weightiest branches, but only up to half
// the limit: an overview is easier to read than a picture filled with chance details.
func fold[T any](items []item[T], limit int) (cells []cell[T]) {
	if len(items) == 0 {
		return nil
	}
	root := cellOf(items)
	level := root.split()
	heaviestFirst := func(a, b cell[T]) int { return cmp.Compare(b.weight, a.weight) }
	if len(level) > limit {
		slices.SortStableFunc(level, heaviestFirst)
		rest := cell[T]{branch: root.branch, rest: true}
		for _, c := range level[limit-1:] {
			rest.items = append(rest.items, c.items...)
		}
		level = level[:limit-1]
		slices.SortStableFunc(level, byPath)
		return append(level, rest)
	}
	for len(level) > 0 {
		slices.SortStableFunc(level, func(a, b cell[T]) int { return cmp.Or(heaviestFirst(a, b), len(a.items)-len(b.items)) })
		below, opened := make([][]cell[T], len(level)), len(cells)
		for i, c := range level {
			below[i] = c.split()
			opened += len(below[i])
		}
		room := limit
		if opened > limit {
			room = limit/2 - len(cells) - len(level)
		}
		var next []cell[T]
		for i, c := range level {
			if more := len(below[i]) - 1; more > 0 && more <= room {
				next, room = append(next, below[i]...), room-more
			} else {
				cells = append(cells, c)
			}
		}
		level = next
	}
	slices.SortStableFunc(cells, byPath)
	return cells
}

func byPath[T any](a, b cell[T]) int { return strings.Compare(a.items[0].path, b.items[0].path) }
