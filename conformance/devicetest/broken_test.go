package devicetest_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/conformance/devicetest"
	"github.com/ramkeep/ramkeep/core"
)

const smallCapacity = 4 << 20

func memoryStorage(t *testing.T, options memory.Options) devicetest.Storage {
	t.Helper()
	device, err := memory.New(options)
	require.NoError(t, err)
	return devicetest.Storage{
		Open: func() (core.Device, error) {
			device = device.Clone()
			return device, nil
		},
		Crash: func(seed uint64) (core.Device, error) { return device.Crash(seed), nil },
	}
}

// So where the suite fails a broken device, the fault is the cause.
func TestDeviceWithoutFaultsConforms(t *testing.T) {
	harness := faults{}.harness()
	harness.NoLock = true
	devicetest.Run(t, harness)
}

// faults replaces methods of a sound Device and its Logs. Each function gets the
// sound one first.
type faults struct {
	create, open func(core.Device, string) (core.Log, error)
	list         func(core.Device) ([]string, error)
	remove       func(core.Device, string) error
	blockSize    int

	read, write func(core.Log, []byte, int64) (int, error)
	sync        func(core.Log) error
	resize      func(core.Log, int64) error
	size        func(core.Log) int64

	// crashed changes what a power loss has left.
	crashed func(core.Device) error
}

// harness is that of the memory device, but for the faults and for its claim to
// have a lock.
func (f faults) harness() devicetest.Harness {
	storage := func(t *testing.T, capacity int64) devicetest.Storage {
		sound := memoryStorage(t, memory.Options{BlockSize: block, Capacity: capacity})
		return devicetest.Storage{
			Open: func() (core.Device, error) {
				device, err := sound.Open()
				return brokenDevice{device, f}, err
			},
			Crash: func(seed uint64) (core.Device, error) {
				device, err := sound.Crash(seed)
				if err == nil && f.crashed != nil {
					err = f.crashed(device)
				}
				return device, err
			},
		}
	}
	return devicetest.Harness{
		New:      func(t *testing.T) devicetest.Storage { return storage(t, 0) },
		NewSmall: func(t *testing.T) devicetest.Storage { return storage(t, smallCapacity) },
	}
}

type brokenDevice struct {
	core.Device
	faults
}

func (d brokenDevice) Create(name string) (core.Log, error) {
	if d.create != nil {
		return d.wrap(d.create(d.Device, name))
	}
	return d.wrap(d.Device.Create(name))
}

func (d brokenDevice) Open(name string) (core.Log, error) {
	if d.open != nil {
		return d.wrap(d.open(d.Device, name))
	}
	return d.wrap(d.Device.Open(name))
}

func (d brokenDevice) wrap(log core.Log, err error) (core.Log, error) {
	return brokenLog{log, d.faults}, err
}

func (d brokenDevice) List() ([]string, error) {
	if d.list != nil {
		return d.list(d.Device)
	}
	return d.Device.List()
}

func (d brokenDevice) Remove(name string) error {
	if d.remove != nil {
		return d.remove(d.Device, name)
	}
	return d.Device.Remove(name)
}

func (d brokenDevice) BlockSize() int {
	if d.blockSize != 0 {
		return d.blockSize
	}
	return d.Device.BlockSize()
}

type brokenLog struct {
	core.Log
	faults
}

func (l brokenLog) ReadAt(p []byte, off int64) (int, error) {
	if l.read != nil {
		return l.read(l.Log, p, off)
	}
	return l.Log.ReadAt(p, off)
}

func (l brokenLog) WriteAt(p []byte, off int64) (int, error) {
	if l.write != nil {
		return l.write(l.Log, p, off)
	}
	return l.Log.WriteAt(p, off)
}

func (l brokenLog) Sync() error {
	if l.sync != nil {
		return l.sync(l.Log)
	}
	return l.Log.Sync()
}

func (l brokenLog) Resize(size int64) error {
	if l.resize != nil {
		return l.resize(l.Log, size)
	}
	return l.Log.Resize(size)
}

func (l brokenLog) Size() int64 {
	if l.size != nil {
		return l.size(l.Log)
	}
	return l.Log.Size()
}
