package trial

import (
	"context"
	"testing"

	"github.com/ramkeep/ramkeep/app/eval/internal/access"
	"github.com/ramkeep/ramkeep/app/eval/internal/report"
)

// AccessTime is what Access measures.
var AccessTime = report.Metric{Key: "ms", Label: "Time, ms"}

// Access is the Go benchmark of one of [access.Methods].
type Access struct{ Method string }

func (a Access) run(context.Context, *Lab) (report.Measures, error) {
	result := testing.Benchmark(access.Benchmark(access.Methods[a.Method]))
	return report.Measures{AccessTime: float64(result.NsPerOp()) / 1e6}, nil
}
