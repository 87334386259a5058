// Package layout maps records to the znodes of /entity, and back.
package layout

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Contents is what some znodes say.
type Contents struct {
	Records topictree.Delta
	// Documents holds the znodes below /routing.
	Documents map[string][]byte
	// Damaged names each znode of /entity that is not a record, with the cause.
	Damaged []error

	junk []string
	// pages are joined once, which spares growing a list of millions.
	pages [][]topictree.Endpoint
}

// Read decodes znodes, which come parents first.
func Read(znodes []store.Znode) Contents {
	c := Contents{Documents: map[string][]byte{}}
	seen := map[rtps.GUID]bool{}
	for _, z := range znodes {
		switch {
		case strings.HasPrefix(z.Path, store.RoutingRoot+"/"):
			c.Documents[z.Path] = z.Data
		case strings.HasPrefix(z.Path, store.EntityRoot+"/"):
			if err := c.readEntity(z, seen); err != nil {
				c.junk = append(c.junk, z.Path)
				c.Damaged = append(c.Damaged, fmt.Errorf("%s: %w", z.Path, err))
			}
		}
	}
	c.Records.Endpoints, c.pages = slices.Concat(c.pages...), nil
	return c
}

// readEntity takes a participant or a page. seen has the records so far.
func (c *Contents) readEntity(z store.Znode, seen map[rtps.GUID]bool) error {
	name, _, isPage := strings.Cut(strings.TrimPrefix(z.Path, store.EntityRoot+"/"), "/")
	guid, err := rtps.ParseGUID(name)
	if err != nil || guid.Prefix.String() != name {
		return errors.New("its name is not a GUID prefix")
	}
	if !isPage {
		p, err := decodeParticipant(guid.Prefix, z.Data)
		if err == nil {
			seen[guid] = true
			c.Records.Participants = append(c.Records.Participants, p)
		}
		return err
	}
	if !seen[guid] {
		return errors.New("its participant is damaged")
	}
	endpoints, err := decodePage(guid.Prefix, z.Data)
	if err != nil {
		return err
	}
	for _, e := range endpoints {
		if seen[e.GUID] || pageOf(e).path() != z.Path {
			return fmt.Errorf("endpoint %s does not belong there", e.GUID.Entity)
		}
	}
	for _, e := range endpoints {
		seen[e.GUID] = true
	}
	c.pages = append(c.pages, endpoints)
	return nil
}

// Repairs returns the operations that delete the damaged records, which their agents will send again.
func (c Contents) Repairs() (ops []store.Op) {
	for _, path := range slices.Backward(c.junk) {
		ops = append(ops, store.Op{Kind: store.Delete, Path: path})
	}
	return ops
}
