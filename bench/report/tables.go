package report

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// Discovery is the experiment that has targets and charts.
const Discovery = "discovery"

// Markdown renders the targets, and a table for each case with a column for each system.
func (r *Results) Markdown() string {
	var b strings.Builder
	b.WriteString("# Benchmark results\n\nWritten by `bench/run.sh`. Each figure is a median, with the lowest and highest in brackets.\n\n")
	for _, name := range slices.Sorted(maps.Keys(r.Setting)) {
		fmt.Fprintf(&b, "- %s: %s\n", name, r.Setting[name])
	}
	r.writeTargets(&b)
	for _, experiment := range r.distinct(func(run Run) string { return run.Experiment }) {
		for _, c := range r.cases(experiment) {
			fmt.Fprintf(&b, "\n## %s: %s\n\n", experiment, c)
			r.writeCase(&b, experiment, c)
		}
	}
	return b.String()
}

func writeRow(b *strings.Builder, cells ...string) {
	b.WriteString("| " + strings.Join(cells, " | ") + " |\n")
}

func writeHeader(b *strings.Builder, cells ...string) {
	writeRow(b, cells...)
	b.WriteString(strings.Repeat("|---", len(cells)) + "|\n")
}

func (r *Results) writeCase(b *strings.Builder, experiment, c string) {
	systems := r.systems(experiment, c)
	writeHeader(b, append([]string{"Metric"}, systems...)...)
	metrics, finished, total := map[string]bool{}, map[string]int{}, map[string]int{}
	var notes []string
	for _, run := range r.Runs {
		if run.Experiment != experiment || run.Case != c {
			continue
		}
		for m := range run.Metrics {
			metrics[m] = true
		}
		total[run.System]++
		if run.Unfinished == "" {
			finished[run.System]++
		} else {
			notes = append(notes, fmt.Sprintf("\n%s did not finish: %s.\n", run.System, run.Unfinished))
		}
	}
	row := []string{"runs finished"}
	for _, s := range systems {
		row = append(row, fmt.Sprintf("%d of %d", finished[s], total[s]))
	}
	writeRow(b, row...)
	for _, m := range slices.Sorted(maps.Keys(metrics)) {
		row = []string{m}
		for _, s := range systems {
			row = append(row, r.summarise(Key{experiment, c, s}, m).long(m))
		}
		writeRow(b, row...)
	}
	b.WriteString(strings.Join(notes, ""))
}

func (s summary) short(metric string) string {
	switch {
	case s.runs == 0:
		return ""
	case s.atLeast:
		return "over " + Format(metric, s.median)
	}
	return Format(metric, s.median)
}

func (s summary) long(metric string) string {
	if s.runs < 2 {
		return s.short(metric)
	}
	return fmt.Sprintf("%s (%s to %s)", s.short(metric), Format(metric, s.low), Format(metric, s.high))
}

// Format gives a metric's value three significant digits and its unit.
func Format(metric string, v float64) string {
	var units []string
	switch metric[strings.LastIndexByte(metric, '_')+1:] {
	case "bytes":
		units = []string{"B", "kB", "MB", "GB"}
	case "Bps":
		units = []string{"B/s", "kB/s", "MB/s", "GB/s"}
	case "s":
		v, units = v*1e6, []string{"µs", "ms", "s"}
	default:
		return significant(v)
	}
	for ; v >= 1000 && len(units) > 1; units = units[1:] {
		v /= 1000
	}
	return significant(v) + " " + units[0]
}

func significant(v float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'g', 3, 64), 64)
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}
