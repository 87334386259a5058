package embedded

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"strconv"

	"go.etcd.io/bbolt"

	"github.com/ttir-dds/ttir/internal/store"
)

var (
	metaBucket, znodeBucket = []byte("ttir"), []byte("znodes")
	formatKey, headKey      = []byte("format"), []byte("head")
)

func logKey(slot int) []byte { return fmt.Appendf(nil, "log/%03d", slot) }

// tables is the layout within one transaction. Znodes are keyed by path. Every
// value ends with a checksum, since bbolt keeps none for data.
type tables struct{ meta, znodes *bbolt.Bucket }

func tablesOf(tx *bbolt.Tx) tables { return tables{tx.Bucket(metaBucket), tx.Bucket(znodeBucket)} }

func checksum(key, data []byte) uint32 {
	return crc32.Update(crc32.ChecksumIEEE(key), crc32.IEEETable, data)
}

func put(b *bbolt.Bucket, key, data []byte) error {
	value := append(make([]byte, 0, len(data)+crc32.Size), data...)
	return b.Put(key, binary.BigEndian.AppendUint32(value, checksum(key, data)))
}

// unseal returns the data in a value. It is valid only within the transaction.
func unseal(key, value []byte) ([]byte, error) {
	n := len(value) - crc32.Size
	if n < 0 || binary.BigEndian.Uint32(value[n:]) != checksum(key, value[:n]) {
		return nil, damage(fmt.Sprintf("wrong checksum at %.80q", key))
	}
	if n == 0 {
		return nil, nil
	}
	return value[:n], nil
}

func format(tx *bbolt.Tx) error {
	for _, name := range [][]byte{metaBucket, znodeBucket} {
		if _, err := tx.CreateBucket(name); err != nil {
			return err
		}
	}
	t := tablesOf(tx)
	err := errors.Join(put(t.meta, formatKey, []byte(strconv.Itoa(store.Format))), put(t.meta, headKey, store.NewHead().Encode()))
	for _, root := range store.Roots() {
		err = errors.Join(err, put(t.znodes, []byte(root), nil))
	}
	return err
}

func (t tables) verify() error {
	if t.meta == nil {
		return errors.New("it holds another program's data: choose another --data-dir")
	}
	text, err := unseal(formatKey, t.meta.Get(formatKey))
	if err != nil {
		return err
	}
	version, err := strconv.Atoi(string(text))
	if err != nil {
		return damage(err)
	}
	if err := store.CheckFormat(version); err != nil {
		return err
	}
	if t.znodes == nil {
		return damage("it has no znodes")
	}
	for _, bucket := range []*bbolt.Bucket{t.meta, t.znodes} {
		err := bucket.ForEach(func(key, value []byte) error {
			_, err := unseal(key, value)
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (t tables) head() (store.Head, error) {
	data, err := unseal(headKey, t.meta.Get(headKey))
	if err != nil {
		return store.Head{}, err
	}
	return store.DecodeHead(data)
}

func (t tables) logEntries(slots []int) ([][]byte, error) {
	entries := make([][]byte, len(slots))
	for i, slot := range slots {
		data, err := unseal(logKey(slot), t.meta.Get(logKey(slot)))
		if err != nil {
			return nil, err
		}
		entries[i] = bytes.Clone(data)
	}
	return entries, nil
}

// walk visits the znode at path and all below it.
func (t tables) walk(path string, visit func(key, data []byte)) error {
	key, below := []byte(path), []byte(path+"/")
	value := t.znodes.Get(key)
	if value == nil {
		return nil
	}
	cursor := t.znodes.Cursor()
	for nextKey, next := cursor.Seek(below); ; nextKey, next = cursor.Next() {
		data, err := unseal(key, value)
		if err != nil {
			return err
		}
		visit(key, data)
		if key, value = nextKey, next; !bytes.HasPrefix(key, below) {
			return nil
		}
	}
}

func (t tables) apply(op store.Op) error {
	key := []byte(op.Path)
	mismatch := func(why string) error { return fmt.Errorf("%w: %s %s", store.ErrMismatch, op.Path, why) }
	switch exists := t.znodes.Get(key) != nil; {
	case op.Kind == store.Create && exists:
		return mismatch("exists")
	case op.Kind == store.Create && t.znodes.Get([]byte(store.Parent(op.Path))) == nil:
		return mismatch("has no parent")
	case op.Kind != store.Create && !exists:
		return mismatch("does not exist")
	case op.Kind != store.Delete:
		return put(t.znodes, key, op.Data)
	}
	below := []byte(op.Path + "/")
	if child, _ := t.znodes.Cursor().Seek(below); bytes.HasPrefix(child, below) {
		return mismatch("has children")
	}
	return t.znodes.Delete(key)
}
