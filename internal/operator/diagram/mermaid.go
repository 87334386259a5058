package diagram

import (
	"fmt"
	"strings"
	"unicode"
)

// mermaidText spells as a code whatever Mermaid might read as HTML, Markdown, mathematics or an icon.
func mermaidText(lines ...string) string {
	var out strings.Builder
	for i, line := range lines {
		if i > 0 {
			out.WriteString("<br>")
		}
		plain := func(at int) bool { return at >= 0 && at < len(line) && isAlphanumeric(rune(line[at])) }
		for at, r := range line {
			switch {
			case r == ' ' && strings.HasSuffix(line[:at], "direction"): // Mermaid finds that statement even within a label.
				out.WriteString("#32;")
			case isAlphanumeric(r), strings.ContainsRune(" /,()@", r):
				out.WriteRune(r)
			case strings.ContainsRune("_-.", r) && plain(at-1) && plain(at+1), r == ':' && strings.HasPrefix(line[at:], ": "):
				out.WriteRune(r)
			default:
				fmt.Fprintf(&out, "#%d;", r)
			}
		}
	}
	return `"` + out.String() + `"`
}

func isAlphanumeric(r rune) bool {
	return r <= unicode.MaxASCII && (unicode.IsLetter(r) || unicode.IsDigit(r))
}

// Mermaid returns the diagram as a Mermaid flowchart.
func (d Diagram) Mermaid() string {
	var out, styles strings.Builder
	out.WriteString("flowchart LR\n")
	for i, f := range d.frames {
		indent := "  "
		if i > 0 {
			indent = "    "
			fmt.Fprintf(&out, "  subgraph g%d [%s]\n", i, mermaidText(f.title))
		}
		for _, b := range f.boxes {
			shape := "%s%s[%s]\n"
			if b.topic {
				shape = "%s%s(%s)\n"
			}
			fmt.Fprintf(&out, shape, indent, b.id, mermaidText(b.lines...))
			if b.tone != (tone{}) {
				fmt.Fprintf(&styles, "  style %s stroke:%s,fill:%s,color:%[2]s\n", b.id, b.tone.line, b.tone.fill)
			}
		}
		if i > 0 {
			out.WriteString("  end\n")
		}
	}
	for i, a := range d.arrows {
		if a.tone == (tone{}) {
			fmt.Fprintf(&out, "  %s --> %s\n", a.from, a.to)
			continue
		}
		fmt.Fprintf(&out, "  %s -.->|%s| %s\n", a.from, mermaidText(a.label), a.to)
		fmt.Fprintf(&styles, "  linkStyle %d stroke:%s\n", i, a.tone.line)
	}
	return out.String() + styles.String()
}
