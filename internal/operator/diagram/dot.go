package diagram

import (
	"fmt"
	"strings"
)

// Graphviz reads escapes and HTML's entities even in a plain label.
var dotEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "&", "&amp;", "\n", `\n`)

func dotText(lines ...string) string {
	return `"` + dotEscapes.Replace(strings.Join(lines, "\n")) + `"`
}

// Dot returns the diagram in Graphviz's language.
func (d Diagram) Dot() string {
	var out strings.Builder
	out.WriteString(`digraph ttir {
  graph [rankdir=LR, newrank=true, fontname="sans-serif", style=rounded, color="#8791a0", labeljust=l];
  node [shape=box, fontname="sans-serif", fontsize=12, fillcolor=white];
  edge [fontname="sans-serif", fontsize=10];
`)
	for i, f := range d.frames {
		indent := "  "
		if i > 0 {
			indent = "    "
			fmt.Fprintf(&out, "  subgraph cluster_%d {\n    label=%s;\n", i, dotText(f.title))
		}
		for _, b := range f.boxes {
			style := "filled"
			if b.topic {
				style = "filled,rounded"
			}
			fmt.Fprintf(&out, "%s%s [label=%s, style=%q", indent, b.id, dotText(b.lines...), style)
			if b.tone != (tone{}) {
				fmt.Fprintf(&out, ", color=%q, fillcolor=%q", b.tone.line, b.tone.fill)
			} else if !b.topic {
				out.WriteString(`, fillcolor="#e6eefb"`)
			}
			out.WriteString("];\n")
		}
		if i > 0 {
			out.WriteString("  }\n")
		}
	}
	for _, a := range d.arrows {
		fmt.Fprintf(&out, "  %s -> %s", a.from, a.to)
		if a.tone != (tone{}) {
			fmt.Fprintf(&out, " [label=%s, style=dashed, color=%q, fontcolor=%[2]q]", dotText(a.label), a.tone.line)
		}
		out.WriteString(";\n")
	}
	return out.String() + "}\n"
}
