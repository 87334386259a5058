// Package report keeps the benchmark's measurements, and renders them as JSON, Markdown tables and SVG charts.
package report

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"
)

// Key names what was measured.
type Key struct {
	Experiment string `json:"experiment"`
	Case       string `json:"case"`
	System     string `json:"system"`
}

// Run is one measurement. A metric's name ends with its unit: _bytes, _s, _Bps or _count.
type Run struct {
	Key
	Time time.Time `json:"time"`
	// Unfinished says why the run did not complete. Its metrics are then lower bounds.
	Unfinished string             `json:"unfinished,omitempty"`
	Metrics    map[string]float64 `json:"metrics"`
}

// Results is the content of results.json.
type Results struct {
	// Setting describes the machine and the versions.
	Setting map[string]string `json:"setting"`
	Runs    []Run             `json:"runs"`

	fresh []Key
}

// Load reads the results in a folder, or returns empty ones if there are none yet.
func Load(dir string) (*Results, error) {
	r := &Results{}
	data, err := os.ReadFile(filepath.Join(dir, "results.json"))
	if errors.Is(err, os.ErrNotExist) {
		return r, nil
	}
	if err == nil {
		err = json.Unmarshal(data, r)
	}
	if err != nil {
		return nil, fmt.Errorf("read the earlier results in %s: %w", dir, err)
	}
	return r, nil
}

// Add records a run. The first of each key replaces the loaded runs of that key, so that parts can be measured again.
func (r *Results) Add(run Run) {
	if !slices.Contains(r.fresh, run.Key) {
		r.fresh = append(r.fresh, run.Key)
		r.Runs = slices.DeleteFunc(r.Runs, func(old Run) bool { return old.Key == run.Key })
	}
	r.Runs = append(r.Runs, run)
}

// Save writes results.json, results.md and a chart for each case of the discovery experiment.
func (r *Results) Save(dir string) error {
	data, err := json.MarshalIndent(r, "", " ")
	if err != nil {
		return err
	}
	files := map[string]string{"results.json": string(data) + "\n", "results.md": r.Markdown()}
	for _, c := range r.cases(Discovery) {
		files[c+".svg"] = r.chart(c)
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	for name, content := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o644); err != nil {
			return err
		}
	}
	return nil
}

// summary is one metric over the runs of one key.
type summary struct {
	median, low, high float64
	runs, unfinished  int
	// atLeast means that the median is a lower bound, since runs that did not finish reach it.
	atLeast bool
}

func (r *Results) summarise(key Key, metric string) summary {
	var values []float64
	unfinished := 0
	for _, run := range r.Runs {
		if v, ok := run.Metrics[metric]; ok && run.Key == key {
			values = append(values, v)
			if run.Unfinished != "" {
				unfinished++
			}
		}
	}
	if len(values) == 0 {
		return summary{}
	}
	return summary{Median(values), slices.Min(values), slices.Max(values), len(values), unfinished, 2*unfinished >= len(values)}
}

// Median is the middle of values, which must not be empty.
func Median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// distinct lists the non-empty values of pick, in the order of the runs.
func (r *Results) distinct(pick func(Run) string) (list []string) {
	for _, run := range r.Runs {
		if v := pick(run); v != "" && !slices.Contains(list, v) {
			list = append(list, v)
		}
	}
	return list
}

func (r *Results) cases(experiment string) []string {
	return r.distinct(func(run Run) string {
		if run.Experiment != experiment {
			return ""
		}
		return run.Case
	})
}

func (r *Results) systems(experiment, c string) []string {
	return slices.Sorted(slices.Values(r.distinct(func(run Run) string {
		if run.Experiment != experiment || run.Case != c {
			return ""
		}
		return run.System
	})))
}
