package chunklog_test

import (
	"errors"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

func TestNothingIsAcknowledgedAfterAFailedWriteOrSync(t *testing.T) {
	for _, op := range []memory.Op{memory.Write, memory.Sync, memory.Resize} {
		t.Run(string(op), func(t *testing.T) {
			device := newDevice(t)
			log := open(t, device, small(), zoneA)
			before := appendChunks(t, log, zoneA, chunks{id(1): noise(1, 10)})
			require.NoError(t, log.Wait(t.Context(), before))

			broken := errors.New("the cable fell out")
			var failed atomic.Bool
			device.Intercept(func(call memory.Call) error {
				if call.Op == op && !failed.Swap(true) {
					return broken // A retry would succeed.
				}
				return nil
			})
			lost := appendChunks(t, log, zoneA, chunks{id(2): noise(2, 10)})
			var batch chunklog.Batch
			require.ErrorIs(t, log.Wait(t.Context(), lost), broken)
			require.ErrorIs(t, log.Wait(t.Context(), lost), chunklog.ErrFailed)
			require.NoError(t, log.Wait(t.Context(), before))
			_, err := log.Append(t.Context(), zoneA, &batch)
			require.ErrorIs(t, err, chunklog.ErrFailed)
			require.ErrorIs(t, log.CreateZone(zoneB, nil), chunklog.ErrFailed)
			require.ErrorIs(t, log.DropZone(zoneA), chunklog.ErrFailed)
			require.ErrorIs(t, log.Close(), broken)

			found, err := recoverZone(t, open(t, device.Crash(1), small()), zoneA)
			require.NoError(t, err)
			require.Equal(t, noise(1, 10), found[id(1)])
		})
	}
}
