// Package memory is a [core.Device] in RAM, for tests. It can lose power, fail
// any call and fill up, and it refuses calls that break the caller's side of the
// contract. Its logs end with the process.
package memory

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/ramkeep/ramkeep/backends/internal/contract"
	"github.com/ramkeep/ramkeep/core"
)

// Options configure a [Device].
type Options struct {
	_ struct{}

	// BlockSize is a power of two from 512 to 65536. The default is 4096.
	BlockSize int
	// Capacity is the most bytes that all logs may take. The default is no limit.
	Capacity int64
}

// Op names a method of a Device or Log.
type Op string

// The methods that can be intercepted. Close, Size and BlockSize cannot: to fail
// a Close, wrap the Device.
const (
	Create Op = "create"
	Open   Op = "open"
	List   Op = "list"
	Remove Op = "remove"
	Read   Op = "read"
	Write  Op = "write"
	Sync   Op = "sync"
	Resize Op = "resize"
)

// Call describes a call that is about to take effect.
type Call struct {
	_ struct{}

	Op  Op
	Log string
	// Offset and Length are those of a read or write. Length is also the new
	// size of a resize.
	Offset, Length int64
}

// Device is a device in RAM.
type Device struct {
	blockSize int

	mu        sync.Mutex
	logs      map[string]*stored
	capacity  int64
	intercept func(Call) error
	closed    bool
}

// New returns an empty device.
func New(options Options) (*Device, error) {
	blockSize := cmp.Or(options.BlockSize, 4096)
	if blockSize < sectorSize || blockSize > 64<<10 || blockSize&(blockSize-1) != 0 {
		return nil, fmt.Errorf("a block size of %d bytes is impossible: want a power of two from 512 to 65536", blockSize)
	}
	if options.Capacity < 0 {
		return nil, fmt.Errorf("a capacity of %d bytes is impossible: want a positive one, or 0 for no limit", options.Capacity)
	}
	return &Device{blockSize: blockSize, capacity: options.Capacity, logs: map[string]*stored{}}, nil
}

// Intercept has f called before each later call that has an [Op], on the caller's
// goroutine. f may block, and may use the device. Nil ends the interception.
//
// An error from f fails the call, which then has no effect at all. A disk is less
// kind: its failed write may land in part, and its failed sync may drop writes.
// [Device.Crash] after the failure leaves such a state.
func (d *Device) Intercept(f func(Call) error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.intercept = f
}

// SetCapacity changes [Options.Capacity]. Logs keep the space that they have.
func (d *Device) SetCapacity(bytes int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.capacity = bytes
}

// Used returns the bytes that all logs take.
func (d *Device) Used() int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.used()
}

func (d *Device) used() (bytes int64) {
	for _, s := range d.logs {
		bytes += int64(s.current.blocks * d.blockSize)
	}
	return bytes
}

// Clone returns a copy of the device as another process would find it if this
// one were killed: all is there, and what was not synced can still be lost. It
// works on a closed device too. The copy is not intercepted.
func (d *Device) Clone() *Device { return d.copy((*stored).clone) }

// Crash is Clone after a power loss. What was synced is there, and the seed
// chooses among the other sectors, sizes and creations. d itself is unharmed.
func (d *Device) Crash(seed uint64) *Device {
	random := rand.New(rand.NewPCG(seed, 0))
	return d.copy(func(s *stored) *stored { return s.afterPowerLoss(d.blockSize, random) })
}

func (d *Device) copy(of func(*stored) *stored) *Device {
	d.mu.Lock()
	defer d.mu.Unlock()
	twin := &Device{blockSize: d.blockSize, capacity: d.capacity, logs: map[string]*stored{}}
	for _, name := range slices.Sorted(maps.Keys(d.logs)) {
		if s := of(d.logs[name]); s != nil {
			twin.logs[name] = s
		}
	}
	return twin
}

// do runs a call under the lock, unless it is intercepted.
func (d *Device) do(call Call, effect func() error) (err error) {
	d.mu.Lock()
	intercept := d.intercept
	d.mu.Unlock()
	if intercept != nil {
		err = intercept(call)
	}
	if err == nil {
		d.mu.Lock()
		defer d.mu.Unlock()
		if err = core.ErrClosed; !d.closed {
			err = effect()
		}
	}
	if err != nil {
		return fmt.Errorf("%s %q in memory: %w", call.Op, call.Log, err)
	}
	return nil
}

// Create implements [core.Device].
func (d *Device) Create(name string) (core.Log, error) {
	s := &stored{open: true}
	err := d.do(Call{Op: Create, Log: name}, func() error {
		if err := contract.CheckName(name); err != nil {
			return err
		}
		if d.logs[name] != nil {
			return core.ErrExists
		}
		d.logs[name] = s
		return nil
	})
	if err != nil {
		return nil, err
	}
	return &log{device: d, name: name, stored: s}, nil
}

// Open implements [core.Device].
func (d *Device) Open(name string) (core.Log, error) {
	l := &log{device: d, name: name}
	err := d.do(Call{Op: Open, Log: name}, func() (err error) {
		if l.stored, err = d.unopened(name); err == nil {
			l.stored.open = true
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return l, nil
}

// Remove implements [core.Device].
func (d *Device) Remove(name string) error {
	return d.do(Call{Op: Remove, Log: name}, func() error {
		_, err := d.unopened(name)
		if err == nil {
			delete(d.logs, name)
		}
		return err
	})
}

func (d *Device) unopened(name string) (*stored, error) {
	switch s := d.logs[name]; {
	case s == nil:
		return nil, core.ErrNotFound
	case s.open:
		return nil, errStillOpen
	default:
		return s, nil
	}
}

// List implements [core.Device].
func (d *Device) List() (names []string, err error) {
	err = d.do(Call{Op: List}, func() error {
		names = slices.Sorted(maps.Keys(d.logs))
		return nil
	})
	return names, err
}

// BlockSize implements [core.Device].
func (d *Device) BlockSize() int { return d.blockSize }

// Close implements [core.Device]. It fails if a log is still open.
func (d *Device) Close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.closed = true
	for name, s := range d.logs {
		if s.open {
			return fmt.Errorf("close the device: %s: %w", name, errStillOpen)
		}
	}
	return nil
}
