package report

import (
	"fmt"
	"io"
	"strings"
)

// WriteTable writes a result in Markdown: medians, and in brackets the ranges.
func WriteTable(w io.Writer, r *Result) error {
	var out strings.Builder
	fmt.Fprintf(&out, "\n%s: %s\n\n| |", r.Name, r.Title)
	for _, metric := range r.Metrics {
		fmt.Fprintf(&out, " %s |", metric.Label)
	}
	fmt.Fprintf(&out, "\n|%s\n", strings.Repeat("---|", 1+len(r.Metrics)))
	for _, c := range r.Cases {
		fmt.Fprintf(&out, "| %s |", strings.TrimSuffix(c.Series+", "+c.At, ", "))
		for _, metric := range r.Metrics {
			if f, ok := c.Figures[metric.Key]; ok {
				fmt.Fprintf(&out, " %v (%v to %v)", rounded(f.Median, 3), rounded(f.Min, 3), rounded(f.Max, 3))
			}
			out.WriteString(" |")
		}
		out.WriteString("\n")
	}
	_, err := io.WriteString(w, out.String())
	return err
}
