package repo

import (
	"maps"
	"time"

	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// vacancies has the managed participants that their agents have just withdrawn. Such an agent goes on telling the
// counterparts so for dp.FarewellSpan, which would part them from a successor with the same prefix on another host.
type vacancies map[rtps.GUIDPrefix]vacancy

type vacancy struct {
	agent string
	until time.Time
}

func (v vacancies) open(gone topictree.Participant, now time.Time) {
	if !gone.External && len(v) < maxTracked {
		v[gone.Prefix] = vacancy{gone.Agent, now.Add(dp.FarewellSpan)}
	}
}

// wait returns how long a new record must wait, or zero.
func (v vacancies) wait(record topictree.Participant, now time.Time) time.Duration {
	if left, found := v[record.Prefix]; found && left.agent != record.Agent && now.Before(left.until) {
		return max(left.until.Sub(now), tickPeriod)
	}
	return 0
}

func (v vacancies) tick(now time.Time) {
	maps.DeleteFunc(v, func(_ rtps.GUIDPrefix, left vacancy) bool { return !now.Before(left.until) })
}
