package reach

import (
	"bytes"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

func FuzzAnnex(f *testing.F) {
	f.Add(littleEndian, []byte("radar"))
	f.Add(bigEndian, []byte("deck"))
	f.Add(ProcessAnnex.In(Note{Reach: Resident}.In(littleEndian), []byte("old")), []byte{})
	f.Fuzz(func(t *testing.T, announcement, content []byte) {
		if _, err := rtps.ParseParameters(announcement); err != nil || len(content) > MaxAnnexBytes {
			return
		}
		const other = Annex(999)
		note := Note{Reach: Confined, Host: 7}
		one := note.In(other.In(ProcessAnnex.In(announcement, content), []byte("other")))
		two := ProcessAnnex.In(other.In(note.In(announcement), []byte("other")), content)
		if !bytes.Equal(one, two) {
			t.Errorf("the order of the changes matters: %x and %x", one, two)
		}
		if got := ProcessAnnex.Of(one); !bytes.Equal(got, content) || string(other.Of(one)) != "other" {
			t.Errorf("%x has the annex %x", one, got)
		}
		if diff := cmp.Diff(note, Read(one)); diff != "" {
			t.Error(diff)
		}
		if got := Strip(one); !bytes.Equal(got, Strip(announcement)) {
			t.Errorf("%x is stripped to %x", one, got)
		}
	})
}

// Annexes are stored.
func TestAnnexHasItsLayout(t *testing.T) {
	got := ProcessAnnex.In(bigEndian, []byte("radar"))
	want := slices.Concat(bigEndian[:16],
		[]byte{0xb7, 0x55, 0, 20, 'T', 'T', 'I', 'R', 0xff, 0xff, 0, 1, 0, 0, 0, 5, 'r', 'a', 'd', 'a', 'r', 0, 0, 0}, bigEndian[16:])
	if !bytes.Equal(got, want) {
		t.Errorf("got %x", got)
	}
	if without := ProcessAnnex.In(got, nil); !bytes.Equal(without, bigEndian) {
		t.Errorf("without it: %x", without)
	}
}
