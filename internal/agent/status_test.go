package agent

import (
	"testing"

	"github.com/ttir-dds/ttir/pkg/topictree"
)

func TestStatusEscapesTextFromTheNetwork(t *testing.T) {
	a := &agent{tree: topictree.New()}
	got := a.describe(&app{side: &side{source: sourceStock}, record: topictree.Participant{Tag: "a\u009b2J"}})
	if got.Tag != `a\u009b2J` {
		t.Errorf("the tag is %q", got.Tag)
	}
}
