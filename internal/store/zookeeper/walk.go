package zookeeper

import (
	"context"

	"github.com/ttir-dds/ttir/internal/store"
)

// listing is one znode as a walk finds it.
type listing struct {
	exists   bool
	data     []byte
	children []string
}

// walk reads whole subtrees as they are stored, a level at a time.
func (c *connection) walk(ctx context.Context, level []string) ([]store.Znode, error) {
	var found []store.Znode
	for len(level) > 0 {
		listings, err := c.readLevel(ctx, level)
		if err != nil {
			return nil, err
		}
		var next []string
		for i, path := range level {
			if listings[i].exists {
				found = append(found, store.Znode{Path: path, Data: listings[i].data})
			}
			for _, name := range listings[i].children {
				next = append(next, path+"/"+name)
			}
		}
		level = next
	}
	return found, nil
}

func (c *connection) readLevel(ctx context.Context, paths []string) ([]listing, error) {
	if len(paths) >= bulkFrom {
		listings, err := c.readInBulk(ctx, paths)
		if err == nil {
			return listings, nil
		}
		c.config.Log.Debug().Err(err).Msg("cannot read from ZooKeeper in bulk, which needs 3.6; reading znode by znode")
	}
	listings := make([]listing, len(paths))
	return listings, pipeline(len(paths), func(i int) error {
		z, err := c.get(ctx, paths[i])
		listings[i] = listing{exists: z.stat != nil, data: z.data}
		if err == nil && z.stat != nil && z.stat.NumChildren > 0 {
			listings[i].children, err = c.children(ctx, paths[i])
		}
		return err
	})
}
