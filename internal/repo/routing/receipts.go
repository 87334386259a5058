package routing

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/ttir-dds/ttir/api/ttirv1"
)

// maxReceipts bounds the receipts of renewals, and apart from them those of all other changes.
const maxReceipts = 1000

// Receipt says that a request took effect. It is stored in the same batch as the effect,
// under the request's identity, so that a repeat of the request has none.
type Receipt struct {
	// Sequence orders the receipts.
	Sequence uint64 `json:"sequence"`
	// Digest stands for what was asked.
	Digest  string `json:"digest"`
	Renewal bool   `json:"renewal,omitempty"`
	// Created has a bit for each route that was applied, which is set if that route was new.
	Created []byte `json:"created,omitempty"`
}

// Digest returns a short name for some bytes.
func Digest(data []byte) string { return fmt.Sprintf("%.12x", sha256.Sum256(data)) }

func receiptPath(identity string) string { return receiptsDir + "/" + Digest([]byte(identity)) }

// receipts holds them by path.
type receipts map[string]Receipt

func (t receipts) apply(doc *ttirv1.Document) {
	if receipt, err := fromJSON[Receipt](doc.GetData()); err == nil {
		t[doc.GetPath()] = receipt
	} else {
		delete(t, doc.GetPath())
	}
}

// Receipt looks up what became of the request with an identity.
func (s *State) Receipt(identity string) (Receipt, bool) {
	receipt, ok := s.receipts[receiptPath(identity)]
	return receipt, ok
}

// PutReceipt stores a receipt, and deletes the oldest of its kind if there are too many.
func (d *Draft) PutReceipt(identity string, receipt Receipt) {
	t := d.base.receipts
	var alike []string
	for at, old := range t {
		receipt.Sequence = max(receipt.Sequence, old.Sequence)
		if old.Renewal == receipt.Renewal {
			alike = append(alike, at)
		}
	}
	if surplus := len(alike) + 1 - maxReceipts; surplus > 0 {
		slices.SortFunc(alike, func(a, b string) int { return cmp.Or(cmp.Compare(t[a].Sequence, t[b].Sequence), strings.Compare(a, b)) })
		// There is more than one only after a wipe, when two nodes' receipts were merged.
		for _, at := range first(alike[:surplus], 16) {
			d.Delete(at)
		}
	}
	receipt.Sequence++
	d.Put(receiptPath(identity), JSON(receipt))
}
