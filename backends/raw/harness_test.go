package raw_test

import (
	"bytes"
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/internal/contract"
	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/backends/raw"
	"github.com/ramkeep/ramkeep/core"
)

const block = 4096

// newDisk returns a memory device whose one log is a formatted image.
func newDisk(t *testing.T, size int64, blockSize int) *memory.Device {
	t.Helper()
	disk, err := memory.New(memory.Options{BlockSize: blockSize})
	require.NoError(t, err)
	image, err := disk.Create("image")
	require.NoError(t, err)
	require.NoError(t, errors.Join(image.Resize(size), raw.FormatImage(image, blockSize), image.Close()))
	return disk
}

func openOn(disk *memory.Device) (*raw.Device, error) {
	image, err := disk.Open("image")
	if err != nil {
		return nil, err
	}
	return raw.OpenImage(image)
}

func mustOpen(t *testing.T, disk *memory.Device) *raw.Device {
	t.Helper()
	d, err := openOn(disk)
	require.NoError(t, err)
	return d
}

// blocks returns an aligned buffer with one block full of each of the bytes.
func blocks(fills ...byte) []byte {
	buf := contract.AlignedBuffer(len(fills) * block)
	for i, fill := range fills {
		copy(buf[i*block:], bytes.Repeat([]byte{fill}, block))
	}
	return buf
}

func create(t *testing.T, d core.Device, name string, size int) core.Log {
	t.Helper()
	log, err := d.Create(name)
	require.NoError(t, err)
	require.NoError(t, log.Resize(int64(size*block)))
	return log
}

func write(t *testing.T, log core.Log, at int, fills ...byte) {
	t.Helper()
	_, err := log.WriteAt(blocks(fills...), int64(at*block))
	require.NoError(t, err)
}

// contents returns the bytes of every log. None may be open.
func contents(t *testing.T, d core.Device) map[string][]byte {
	t.Helper()
	names, err := d.List()
	require.NoError(t, err)
	logs := map[string][]byte{}
	for _, name := range names {
		log, err := d.Open(name)
		require.NoError(t, err)
		logs[name] = []byte{}
		if log.Size() > 0 {
			logs[name] = contract.AlignedBuffer(int(log.Size()))
			_, err = log.ReadAt(logs[name], 0)
		}
		require.NoError(t, errors.Join(err, log.Close()))
	}
	return logs
}

// count starts to count the calls that reach a disk.
func count(disk *memory.Device) map[memory.Op]int {
	calls := map[memory.Op]int{}
	disk.Intercept(func(call memory.Call) error {
		calls[call.Op]++
		return nil
	})
	return calls
}
