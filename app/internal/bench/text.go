package bench

import (
	"fmt"
	"strings"
)

// Text returns the result for people to read.
func (r Result) Text(spec Spec) string {
	var out strings.Builder
	fmt.Fprintf(&out, "load     %s\n", r.Load.text(spec.Chunks))
	if u := r.Update; u != nil {
		fmt.Fprintf(&out, "update   %s\n", u.text(spec.Updates))
		fmt.Fprintf(&out, "         utilization %.1f%% at its peak, at most %.1f%% for 95%% of the time; %.1f MB rewritten\n",
			100*u.PeakUtilization, 100*u.P95Utilization, float64(u.RewrittenBytes)/1e6)
	}
	fmt.Fprintf(&out, "recover  %s\n", r.Recover.text())
	fmt.Fprintf(&out, "verified %t\n", r.Verified)
	return out.String()
}

func (p Phase) text() string {
	return fmt.Sprintf("%8.3f s %12.0f chunks/s", p.Seconds, p.ChunksPerSecond)
}

func (p WritePhase) text(chunks int64) string {
	text := fmt.Sprintf("%s %7.0f MB/s to disk, %.1f bytes a chunk",
		p.Phase.text(), float64(p.DiskBytes)/p.Seconds/1e6, float64(p.DiskBytes)/float64(chunks))
	if l := p.Latency; l != nil {
		text += fmt.Sprintf("\n         durable after %.3f ms (median), %.3f ms (99%%), %.3f ms (99.9%%)", 1e3*l.P50, 1e3*l.P99, 1e3*l.P999)
	}
	return text
}
