package chunklog_test

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/ramkeep/ramkeep/backends/direct"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

// BenchmarkActiveZones writes batches of ten 64-byte chunks at random places in
// 1,000 zones, and reports the most RAM that the process took. Run it alone.
func BenchmarkActiveZones(b *testing.B) {
	const zones, chunksPerZone = 1000, 3_700_000
	device, err := direct.Open(b.TempDir())
	require.NoError(b, err)
	b.Cleanup(func() { require.NoError(b, device.Close()) })
	log := open(b, device, chunklog.Options{})
	for zone := range uint32(zones) {
		require.NoError(b, log.CreateZone(core.NewZoneID(1, zone), nil))
	}

	var batch chunklog.Batch
	random, value := rand.New(rand.NewPCG(1, 1)), noise(1, 64)
	b.ResetTimer()
	for i := 0; i < b.N; i += 10 {
		zone, first := random.IntN(zones), random.IntN(chunksPerZone)
		batch.Reset()
		for j := range 10 {
			batch.Put(id(zone*chunksPerZone+first+j), value)
		}
		if _, err := log.Append(b.Context(), core.NewZoneID(1, uint32(zone)), &batch); err != nil {
			b.Fatal(err)
		}
	}
	require.NoError(b, log.Sync(b.Context()))
	b.StopTimer()

	var usage unix.Rusage
	require.NoError(b, unix.Getrusage(unix.RUSAGE_SELF, &usage))
	b.ReportMetric(float64(usage.Maxrss)*kib/1e6, "peak-MB")
}
