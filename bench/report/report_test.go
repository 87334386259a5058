package report

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func bytesRun(system string, bytes float64, unfinished string) Run {
	return Run{Key: Key{Discovery, "plant", system}, Unfinished: unfinished, Metrics: map[string]float64{"discovery_bytes": bytes}}
}

func TestVerdicts(t *testing.T) {
	for want, runs := range map[string][]Run{
		"| 0.1 | 0.2 | met |":              {bytesRun("fastdds-ttir", 1e6, ""), bytesRun("fastdds-server", 1e7, "")},
		"| 0.5 | 0.2 | missed |":           {bytesRun("fastdds-ttir", 5e6, ""), bytesRun("fastdds-server", 1e7, "")},
		"| missed: did not finish":         {bytesRun("fastdds-ttir", 1e6, "slow"), bytesRun("fastdds-server", 1e7, "")},
		"over 10 MB | 0.5 | 0.2 | unknown": {bytesRun("fastdds-ttir", 5e6, ""), bytesRun("fastdds-server", 1e7, "slow")},
		"worst run | 3 MB |": {
			bytesRun("fastdds-ttir", 1e6, ""), bytesRun("fastdds-ttir", 3e6, ""), bytesRun("fastdds-ttir", 1e6, ""), bytesRun("fastdds-server", 1e7, ""),
		},
		"2 kB (1 kB to 9.88 kB)": {bytesRun("x", 9876, ""), bytesRun("x", 1000, ""), bytesRun("x", 2000, "")},
	} {
		if got := (&Results{Runs: runs}).Markdown(); !strings.Contains(got, want) {
			t.Errorf("no %q in:\n%s", want, got)
		}
	}
}

func TestMeasuringAgainReplacesOnlyThatPart(t *testing.T) {
	dir := t.TempDir()
	first := &Results{Runs: []Run{bytesRun("a", 1, ""), bytesRun("b", 2, "")}}
	if err := first.Save(dir); err != nil {
		t.Fatal(err)
	}
	second, err := Load(dir)
	if err != nil {
		t.Fatal(err)
	}
	second.Add(bytesRun("a", 3, ""))
	second.Add(bytesRun("a", 5, ""))
	if got := second.Markdown(); !strings.Contains(got, "| discovery_bytes | 4 B (3 B to 5 B) | 2 B |") {
		t.Error(got)
	}

	chart, err := os.ReadFile(filepath.Join(dir, "plant.svg"))
	if err == nil {
		err = xml.Unmarshal(chart, new(struct{}))
	}
	if err != nil || strings.Contains(string(chart), "NaN") {
		t.Errorf("the chart is not valid (%v):\n%s", err, chart)
	}
}
