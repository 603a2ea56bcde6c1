package bench

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/direct"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/selection"
)

// BenchmarkRun is the standard run, for taking profiles.
func BenchmarkRun(b *testing.B) {
	for name, updates := range map[string]int64{"load": 0, "random": 20_000_000} {
		b.Run(name, func(b *testing.B) {
			spec := Spec{Chunks: 10_000_000, Size: 64, Batch: 10, Updates: updates, Workload: Random}
			for b.Loop() {
				device, err := direct.Open(b.TempDir())
				require.NoError(b, err)
				local, err := OpenLocal(b.Context(), device, chunklog.Options{Selector: selection.CostBenefit(selection.RAMCloud)})
				require.NoError(b, err)
				result, err := Run(b.Context(), local, spec, local.Options().ZoneSize, new(Progress))
				require.NoError(b, errors.Join(err, local.Close(), device.Close()))
				b.Log("\n" + result.Text(spec))
			}
		})
	}
}
