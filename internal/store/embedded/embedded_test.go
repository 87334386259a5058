package embedded

import (
	"bytes"
	"compress/gzip"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.etcd.io/bbolt"

	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/internal/store/storetest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, dir string) *Store {
	t.Helper()
	s, err := Open(dir)
	must(t, err)
	return s
}

func TestConformance(t *testing.T) {
	storetest.Run(t, func(t *testing.T) storetest.Site {
		dir := filepath.Join(t.TempDir(), "new", "data")
		return storetest.Site{
			Open: func() store.Store { return open(t, dir) },
			Wipe: func() { must(t, os.RemoveAll(dir)) },
		}
	})
}

func TestFormat1StillOpens(t *testing.T) {
	packed, err := os.ReadFile("testdata/format1.db.gz")
	must(t, err)
	reader, err := gzip.NewReader(bytes.NewReader(packed))
	must(t, err)
	sample, err := io.ReadAll(reader)
	must(t, err)
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, fileName), sample, 0o600))
	storetest.CheckSample(t, open(t, dir))
}

func refuses(t *testing.T, dir, says string) {
	t.Helper()
	before, _ := os.ReadFile(filepath.Join(dir, fileName))
	if _, err := Open(dir); err == nil || !strings.Contains(err.Error(), says) || !strings.Contains(err.Error(), dir) {
		t.Errorf("got %v, want the directory and %q", err, says)
	}
	if after, _ := os.ReadFile(filepath.Join(dir, fileName)); !bytes.Equal(before, after) {
		t.Error("the refused file was changed")
	}
}

func TestUnusableDirectory(t *testing.T) {
	dir := t.TempDir()
	defer open(t, dir).Close()
	refuses(t, dir, "in use by another process")
	refuses(t, filepath.Join(dir, fileName), "choose a writable one")
}

func TestDamagedFile(t *testing.T) {
	dir := t.TempDir()
	node := storetest.Start(t, open(t, dir), "a")
	storetest.Commit(t, node.Lead(), "", storetest.Create("/routing/r", strings.Repeat("precious", 5000)))
	node.Stop()
	good, err := os.ReadFile(filepath.Join(dir, fileName))
	must(t, err)
	metaPages := 2 * os.Getpagesize()
	for name, contents := range map[string][]byte{
		"text":        []byte("not a database"),
		"cut short":   good[:2*metaPages],
		"flipped bit": bytes.Replace(good, []byte("precious"), []byte("qrecious"), 1),
		"bad pages":   append(bytes.Clone(good[:metaPages]), bytes.Repeat([]byte{0xa5}, len(good)-metaPages)...),
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			must(t, os.WriteFile(filepath.Join(dir, fileName), contents, 0o600))
			refuses(t, dir, "move the file away")
		})
	}
}

func TestNewerOrForeignFile(t *testing.T) {
	for bucket, says := range map[string]string{"ttir": "format 99, newer", "photos": "another program's data"} {
		dir := t.TempDir()
		db, err := bbolt.Open(filepath.Join(dir, fileName), 0o600, nil)
		must(t, err)
		must(t, db.Update(func(tx *bbolt.Tx) error {
			b, err := tx.CreateBucket([]byte(bucket))
			must(t, err)
			return put(b, formatKey, []byte("99"))
		}))
		must(t, db.Close())
		refuses(t, dir, says)
	}
}

func TestNoCommitIntoADeletedFile(t *testing.T) {
	dir := t.TempDir()
	term := storetest.Start(t, open(t, dir), "a").Lead()
	must(t, os.Remove(filepath.Join(dir, fileName)))
	if _, err := term.Commit(t.Context(), store.Batch{}); err == nil {
		t.Error("a commit that nobody can read again was acknowledged")
	}
}
