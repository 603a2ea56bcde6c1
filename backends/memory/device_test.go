package memory_test

import (
	"bytes"
	"errors"
	"fmt"
	"testing"

	"github.com/ncw/directio"
	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
)

const block = 4096

func ExampleDevice_Crash() {
	device, _ := memory.New(memory.Options{})
	log, _ := device.Create("synced")
	_ = log.Sync()
	names, _ := device.Crash(1).List()
	fmt.Println(names)
	// Output: [synced]
}

func filled(b byte) []byte {
	p := directio.AlignedBlock(block)
	copy(p, bytes.Repeat([]byte{b}, block))
	return p
}

// started returns a device with the log "x": one synced block of ones.
func started(t *testing.T, options memory.Options) (*memory.Device, core.Log) {
	t.Helper()
	device, err := memory.New(options)
	require.NoError(t, err)
	log, err := device.Create("x")
	require.NoError(t, err)
	require.NoError(t, log.Resize(block))
	_, err = log.WriteAt(filled(1), 0)
	require.NoError(t, errors.Join(err, log.Sync()))
	return device, log
}

func firstBlock(t *testing.T, device core.Device) (content []byte, size int64) {
	t.Helper()
	log, err := device.Open("x")
	require.NoError(t, err)
	content = filled(9)
	_, err = log.ReadAt(content, 0)
	require.NoError(t, err)
	return content, log.Size()
}

func TestPowerLossKeepsASeededChoiceOfWhatWasNotSynced(t *testing.T) {
	device, log := started(t, memory.Options{})
	_, err := log.WriteAt(filled(2), 0)
	require.NoError(t, errors.Join(err, log.Resize(2*block)))
	_, err = device.Create("new")
	require.NoError(t, err)

	newSectors, sizes, logs := map[int]bool{}, map[int64]bool{}, map[int]bool{}
	for seed := range uint64(200) {
		content, size := firstBlock(t, device.Crash(seed))
		again, _ := firstBlock(t, device.Crash(seed))
		require.Equal(t, content, again)
		landed := bytes.Count(content, []byte{2})
		require.Equal(t, block-landed, bytes.Count(content, []byte{1}))
		require.Zero(t, landed%512)
		names, err := device.Crash(seed).List()
		require.NoError(t, err)
		newSectors[landed/512], sizes[size], logs[len(names)] = true, true, true
	}
	require.Len(t, newSectors, 9)
	require.Len(t, sizes, 2)
	require.Len(t, logs, 2)

	content, _ := firstBlock(t, device.Clone())
	require.Equal(t, filled(2), content)
}

func TestInterceptedCallHasNoEffect(t *testing.T) {
	device, log := started(t, memory.Options{})
	refused := errors.New("refused")
	device.Intercept(func(call memory.Call) error {
		require.Equal(t, memory.Call{Op: memory.Write, Log: "x", Length: block}, call)
		return refused
	})
	_, err := log.WriteAt(filled(2), 0)
	require.ErrorIs(t, err, refused)
	content, _ := firstBlock(t, device.Clone())
	require.Equal(t, filled(1), content)
}

func TestFullDeviceRefusesGrowthUntilThereIsRoom(t *testing.T) {
	device, log := started(t, memory.Options{Capacity: 2 * block})
	require.ErrorIs(t, log.Resize(3*block), core.ErrNoSpace)
	require.EqualValues(t, block, device.Used())
	device.SetCapacity(3 * block)
	require.NoError(t, log.Resize(3*block))
}

func TestCallerThatBreaksTheContractIsRefused(t *testing.T) {
	device, log := started(t, memory.Options{})
	for _, call := range []func() (int, error){
		func() (int, error) { return log.WriteAt(filled(2), block) },
		func() (int, error) { return log.WriteAt(filled(2)[:512], 0) },
		func() (int, error) { return log.ReadAt(directio.AlignedBlock(2 * block)[1:][:block], 0) },
		func() (int, error) { return 0, log.Resize(1) },
		func() (int, error) { return 0, device.Remove("x") },
		func() (int, error) { return 0, device.Close() },
	} {
		_, err := call()
		require.Error(t, err)
	}
}
