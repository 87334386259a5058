package report

import (
	"fmt"
	"html"
	"math"
	"strings"
)

var panels = []struct{ metric, title string }{
	{"discovery_bytes", "Bytes until all are matched"},
	{"discovery_s", "Time until all are matched"},
	{"join_s", "A late joiner's time to match"},
	{"idle_Bps", "Idle traffic"},
}

const (
	panelWidth, labelWidth, barsWidth = 450, 130, 220
	rowHeight, headingHeight          = 20, 44
)

// chart draws a case's main metrics, two panels to a row.
func (r *Results) chart(c string) string {
	systems := r.systems(Discovery, c)
	panelHeight := headingHeight + rowHeight*len(systems)
	width, height := 2*panelWidth, 2*panelHeight+40
	var b strings.Builder
	fmt.Fprintf(&b, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="12" fill="#222">`+"\n", width, height)
	fmt.Fprintf(&b, `<rect width="%d" height="%d" fill="white"/>`+"\n", width, height)
	for i, p := range panels {
		fmt.Fprintf(&b, `<g transform="translate(%d %d)"><text x="10" y="30" font-size="14" font-weight="bold">%s</text>`+"\n",
			i%2*panelWidth, i/2*panelHeight, html.EscapeString(p.title))
		r.drawBars(&b, c, systems, p.metric)
		b.WriteString("</g>\n")
	}
	fmt.Fprintf(&b, `<text x="10" y="%d" fill="#666">Shape: %s. Shorter is better. Logarithmic scales, with a line at each power of ten. `+
		`Bars are medians; whiskers span the runs.</text>`+"\n</svg>\n", height-12, html.EscapeString(c))
	return b.String()
}

func (r *Results) drawBars(b *strings.Builder, c string, systems []string, metric string) {
	rows := make([]summary, len(systems))
	low, high := math.Inf(1), math.Inf(-1)
	for i, system := range systems {
		if rows[i] = r.summarise(Key{Discovery, c, system}, metric); rows[i].low > 0 {
			low, high = min(low, math.Floor(math.Log10(rows[i].low/1.5))), max(high, math.Log10(rows[i].high))
		}
	}
	x := func(v float64) float64 { return labelWidth + barsWidth*max(0, math.Log10(v)-low)/(high-low) }
	for decade := low; decade <= high; decade++ {
		fmt.Fprintf(b, `<path d="M%.1f %dv%d" stroke="#ddd"/>`+"\n", x(math.Pow(10, decade)), headingHeight-4, rowHeight*len(rows)+2)
	}
	for i, s := range rows {
		y := headingHeight + i*rowHeight
		fmt.Fprintf(b, `<text x="%d" y="%d" text-anchor="end">%s</text>`, labelWidth-6, y+11, html.EscapeString(systems[i]))
		label, end := s.short(metric), float64(labelWidth)
		if s.runs == 0 {
			label = "not measured"
		}
		if s.low > 0 {
			colour := "#a0a6ad"
			if strings.Contains(systems[i], "ttir") {
				colour = "#1f77b4"
			}
			end = x(s.high)
			fmt.Fprintf(b, `<rect x="%d" y="%d" width="%.1f" height="14" fill="%s"/><path d="M%.1f %dH%.1f" stroke="#222"/>`,
				labelWidth, y, x(s.median)-labelWidth, colour, x(s.low), y+7, end)
		}
		fmt.Fprintf(b, `<text x="%.1f" y="%d">%s</text>`+"\n", end+5, y+11, label)
	}
}
