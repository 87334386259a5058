package operator

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/atomicfile"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

const (
	backupFormat   = 1
	maxBackupBytes = 1 << 30
)

// backupFile wraps its content with a checksum of that content's JSON, less white space.
type backupFile struct {
	Format  int             `json:"ttir_backup"`
	Made    time.Time       `json:"made"`
	SHA256  string          `json:"sha256"`
	Content json.RawMessage `json:"content"`
}

type backupContent struct {
	Routes   []linklock.Route `json:"routes"`
	Policies []rest.Policy    `json:"policies"`
}

type backupSummary struct {
	Routes   int `json:"routes"`
	Policies int `json:"policies"`
}

func (o output) summarise(b backupContent, verb string) error {
	return show(o, backupSummary{len(b.Routes), len(b.Policies)}, func(s backupSummary) {
		o.line("%s %s and %s.", verb, count(s.Routes, "route"), count(s.Policies, "policy"))
	})
}

func checksum(content []byte) (string, error) {
	var compact bytes.Buffer
	err := json.Compact(&compact, content)
	return fmt.Sprintf("%x", sha256.Sum256(compact.Bytes())), err
}

func encodeBackup(b backupContent) (data []byte, err error) {
	file := backupFile{Format: backupFormat, Made: time.Now().UTC().Truncate(time.Second)}
	file.Content, err = json.Marshal(b)
	if err != nil {
		return nil, err
	}
	file.SHA256, err = checksum(file.Content)
	if err != nil {
		return nil, err
	}
	data, err = json.MarshalIndent(file, "", "  ")
	return append(data, '\n'), err
}

func decodeBackup(data []byte) (b backupContent, err error) {
	var file backupFile
	if err := json.Unmarshal(bytes.TrimPrefix(data, []byte("\ufeff")), &file); err != nil {
		return b, fmt.Errorf("it is damaged, or no backup: %w", err)
	}
	switch sum, err := checksum(file.Content); {
	case file.Format < 1:
		return b, errors.New(`it is no backup; a route file goes to "ttir route apply"`)
	case file.Format > backupFormat:
		return b, fmt.Errorf("it has format %d, and this release reads up to %d; use a newer ttir", file.Format, backupFormat)
	case err != nil || sum != file.SHA256:
		return b, errors.New("it is damaged or was edited: its checksum does not fit")
	}
	if err := json.Unmarshal(file.Content, &b); err != nil {
		return b, fmt.Errorf("it is damaged: %w", err)
	}
	var errs []error
	for _, route := range b.Routes {
		errs = append(errs, route.Validate())
	}
	for _, policy := range b.Policies {
		_, err := topictree.ParseScope(policy.Scope)
		errs = append(errs, err)
	}
	return b, errors.Join(errs...)
}

func newBackup() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "backup [FILE]",
		Short:   "Save the routes and policies",
		Long:    "Save the routes and policies, which is all that agents cannot refill. Drains and the audit trail are not saved.",
		Example: "  ttir backup site.json\n  ttir backup --server old:7380 | ttir restore - --server new:7380",
		Args:    cobra.MaximumNArgs(1),
	}
	return remote(cmd, func(c *call) error {
		b, err := c.fetchBackup()
		if err != nil {
			return err
		}
		data, err := encodeBackup(b)
		if err != nil {
			return err
		}
		if len(c.args) == 0 || c.args[0] == "-" {
			return writeThrough(c.out, data)
		}
		if err := writeBackup(c.args[0], data); err != nil {
			return err
		}
		return c.summarise(b, "Saved")
	})
}

// writeBackup never leaves half a file in place of an older backup. A link, a pipe or
// a device is written to, since renaming would replace it.
func writeBackup(path string, data []byte) error {
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
		f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o644)
		if err != nil {
			return err
		}
		return errors.Join(writeThrough(f, data), f.Close())
	}
	return atomicfile.Write(path, data, 0o644)
}

// writeThrough also syncs, if a file is behind w.
func writeThrough(w io.Writer, data []byte) error {
	_, err := w.Write(data)
	if f, ok := w.(*os.File); ok && err == nil {
		return atomicfile.Sync(f)
	}
	return err
}

func (c *call) fetchBackup() (b backupContent, err error) {
	// A route as it stands has the keys of its definition, and more.
	b.Routes, err = rest.List[linklock.Route](c.ctx, c.client, "/v1/routes", nil)
	if err != nil {
		return b, err
	}
	b.Policies, err = rest.List[rest.Policy](c.ctx, c.client, "/v1/policies", nil)
	if err != nil {
		return b, err
	}
	if c.client.Stale {
		return b, errors.New(`the node has no leader, so it may lack routes; nothing was saved, and "ttir status" says why`)
	}
	return b, nil
}

func newRestore() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Store the routes and policies of a backup",
		Long: `Store the routes and policies of a backup, on any store. Those of the same name are
replaced, and others stay. A damaged backup changes nothing.`,
		Example: "  ttir restore site.json",
		Args:    cobra.ExactArgs(1),
	}
	override := overrideFlag(cmd)
	return remote(withKey(cmd), func(c *call) error {
		path := c.args[0]
		data, err := readInput(cmd, path, maxBackupBytes)
		if err != nil {
			return err
		}
		b, err := decodeBackup(data)
		if err != nil {
			return fmt.Errorf("%s: %w; nothing was changed", inputName(path), err)
		}
		if _, err := c.applyRoutes(b.Routes, rest.Request{Query: override(), Literal: true, IdempotencyKey: c.key.text}); err != nil {
			return err
		}
		if len(b.Policies) > 0 {
			if _, err := c.changePolicies(rest.PolicyChange{Set: b.Policies}, override().Get("override") == "true"); err != nil {
				return fmt.Errorf("the routes are restored, but not the policies: %w", err)
			}
		}
		return c.summarise(b, "Restored")
	})
}
