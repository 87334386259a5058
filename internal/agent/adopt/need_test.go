package adopt

import (
	"testing"
	"time"

	"github.com/ttir-dds/ttir/internal/agent/ledger"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

func TestNeed(t *testing.T) {
	managed, secure, stock := &topictree.Participant{}, &topictree.Participant{Secure: true}, &topictree.Participant{External: true}
	registered := ledger.Standing{Record: managed, Repository: true}
	both := ledger.Standing{Record: managed, Repository: true, Mesh: true}
	for name, c := range map[string]struct {
		evidence
		want need
	}{
		"the repository hears its agent":     {evidence{Standing: registered, connected: true}, attended},
		"the repository does not":            {evidence{Standing: registered, connected: true, orphaned: true}, unattended},
		"only the mesh does":                 {evidence{Standing: both, connected: true, orphaned: true, meshed: true}, attended},
		"the repository is away":             {evidence{Standing: registered}, unattended},
		"the mesh stands in":                 {evidence{Standing: both, meshed: true}, attended},
		"the mesh has fallen silent":         {evidence{Standing: both}, unattended},
		"it is only remembered":              {evidence{Standing: ledger.Standing{Record: managed}, connected: true}, unattended},
		"some endpoints are only remembered": {evidence{Standing: ledger.Standing{Record: managed, Mesh: true, Unconfirmed: true}, meshed: true}, unconfirmed},
		"it is this agent's":                 {evidence{Standing: ledger.Standing{Record: managed, Heard: true}}, attended},
		"it keeps its own matches":           {evidence{Standing: ledger.Standing{Record: secure}}, attended},
		"it is a stock one":                  {evidence{Standing: ledger.Standing{Record: stock}}, attended},
	} {
		if got := c.need(); got != c.want {
			t.Errorf("%s: need %d, want %d", name, got, c.want)
		}
	}
}

func TestOnlyWhatIsListedWaitsLonger(t *testing.T) {
	managed := &topictree.Participant{}
	registered := ledger.Standing{Record: managed, Repository: true}
	for name, c := range map[string]struct {
		evidence
		counterpart, listed time.Duration
	}{
		"the repository is away":             {evidence{Standing: registered}, 1250 * time.Millisecond, listedInOutage},
		"it is an orphan":                    {evidence{Standing: registered, connected: true, orphaned: true}, 0, listedOrphan},
		"the repository has given it up":     {evidence{Standing: ledger.Standing{Record: managed}, connected: true}, 750 * time.Millisecond, 750 * time.Millisecond},
		"some endpoints are only remembered": {evidence{Standing: ledger.Standing{Record: managed, Repository: true, Unconfirmed: true}, connected: true}, 750 * time.Millisecond, 750 * time.Millisecond},
	} {
		if counterpart, listed := c.patience(true), c.patience(false); counterpart != c.counterpart || listed != c.listed {
			t.Errorf("%s: a counterpart waits %v and any other %v, want %v and %v", name, counterpart, listed, c.counterpart, c.listed)
		}
	}
}

func TestTimeToAnswer(t *testing.T) {
	start := time.Unix(1e9, 0)
	for _, c := range []struct{ since, lease, want time.Duration }{
		{time.Hour, 10 * time.Second, 10 * time.Second},
		{time.Hour, time.Minute, longestCall},
		{time.Hour, time.Millisecond, shortestCall},
		{time.Second, time.Minute, startCall - time.Second},
		{5 * time.Second, time.Minute, shortestCall},
	} {
		since := start.Add(c.since)
		if got := answerBy(start, since, c.lease, false).Sub(since); got != c.want {
			t.Errorf("adopted after %v with a lease of %v, it has %v, want %v", c.since, c.lease, got, c.want)
		}
	}
}
