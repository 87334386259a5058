package operator

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/internal/admin/rest"
)

// The commands themselves are tested by the scripts in cmd/ttir/testdata.

func TestALateRetryWaitsNoLonger(t *testing.T) {
	data, err := json.Marshal(waitingRequest{rest.DrainRequest{DryRun: true, Wait: rest.Duration(time.Hour), Reason: "r"}, time.Now().Add(-time.Second)})
	if err != nil || string(data) != `{"reason":"r"}` {
		t.Errorf("past its deadline, the request is %s, %v", data, err)
	}
}
