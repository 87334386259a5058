package admin_test

import (
	"fmt"
	"testing"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/server"
)

func TestLongPartitionListsShortenAPageOfWhy(t *testing.T) {
	t.Parallel()
	const each = 30
	s := newSite(t, server.Config{})
	agent := s.Agent(t, "a")
	for id, role := range []string{"w", "r"} {
		var words []string
		for range each {
			words = append(words, role+":t")
			for n := range 900 {
				words = append(words, fmt.Sprintf("partition:%s*%d", role, n))
			}
		}
		agent.Run(t, 1+id, words...)
	}
	first := get[rest.Why](s, "/v1/why?topic=t&limit=1000")
	second := get[rest.Why](s, "/v1/why?topic=t&limit=1000&cursor="+first.Next)
	if first.Next == "" || second.Next != "" || len(first.Items)+len(second.Items) != each*each {
		t.Errorf("pages of %d and %d pairs", len(first.Items), len(second.Items))
	}
	equal(t, "the verdict", verdicts(first)[0], "undecided[partition]")
}
