package raw

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ramkeep/ramkeep/backends/internal/contract"
	"github.com/ramkeep/ramkeep/backends/raw/internal/extent"
	"github.com/ramkeep/ramkeep/backends/raw/internal/layout"
	"github.com/ramkeep/ramkeep/core"
)

var errStillOpen = errors.New("the log is still open")

// Device is an open store. [core.Device] states its contract.
type Device struct {
	image    layout.Image
	name     string
	header   layout.Header
	readOnly bool
	damage   []*core.DamageError

	// committing admits one commit at a time. It is taken before mu.
	committing sync.Mutex
	index      *layout.Index
	begun      atomic.Uint64 // The number of the last commit that began.
	finished   uint64        // The number of the last that succeeded.

	// mu guards what follows, and the logs. It is never held during I/O.
	mu      sync.Mutex
	logs    map[string]*logState
	free    *extent.Free
	changes changes
	// entries is how many the logs take, and writes in flight may add.
	entries int
	// releasing is how many blocks will be free once all changes are durable.
	releasing int64
	failure   error
	closed    bool
}

var _ core.Device = (*Device)(nil)

// logState is a log as it is now, which may be ahead of the stored index.
type logState struct {
	name  string
	chain extent.Chain
	open  bool
}

func newDevice(image layout.Image, name string, readOnly bool, store *layout.Store) *Device {
	d := &Device{
		image: image, name: name, header: store.Header, readOnly: readOnly, damage: store.Damage,
		index: store.Index, logs: map[string]*logState{}, free: store.Free,
	}
	for name, chain := range store.Logs {
		d.logs[name] = &logState{name: name, chain: chain}
		d.entries += layout.EntriesFor(chain)
	}
	return d
}

// Damage returns what opening found wrong in one copy of the header or index.
// Unless the Device is read-only, it has been repaired.
func (d *Device) Damage() []*core.DamageError { return slices.Clone(d.damage) }

// Create makes an empty log and opens it.
func (d *Device) Create(name string) (core.Log, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	err := errors.Join(d.checkWritable(), contract.CheckName(name))
	switch {
	case err != nil:
	case d.logs[name] != nil:
		err = core.ErrExists
	case d.entries >= d.header.Entries():
		err = d.errIndexFull()
	}
	if err != nil {
		return nil, fmt.Errorf("create log %q on %s: %w", name, d.name, err)
	}
	s := &logState{name: name, open: true}
	d.logs[name] = s
	d.entries++
	d.changes.touch(s)
	return &log{device: d, state: s}, nil
}

// Open opens a log that exists.
func (d *Device) Open(name string) (core.Log, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	s, err := d.unopened(name)
	if err != nil {
		return nil, fmt.Errorf("open log %q on %s: %w", name, d.name, err)
	}
	s.open = true
	return &log{device: d, state: s}, nil
}

func (d *Device) unopened(name string) (*logState, error) {
	if d.closed {
		return nil, core.ErrClosed
	}
	if err := contract.CheckName(name); err != nil {
		return nil, err
	}
	switch s := d.logs[name]; {
	case s == nil:
		return nil, core.ErrNotFound
	case s.open:
		return nil, errStillOpen
	default:
		return s, nil
	}
}

// List returns the names of all logs.
func (d *Device) List() ([]string, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return nil, fmt.Errorf("list logs on %s: %w", d.name, core.ErrClosed)
	}
	return slices.Sorted(maps.Keys(d.logs)), nil
}

// Remove deletes a log that is not open, durably.
func (d *Device) Remove(name string) error {
	err := d.unlist(name)
	if err == nil {
		err = d.commit()
	}
	if err != nil {
		return fmt.Errorf("remove log %q on %s: %w", name, d.name, err)
	}
	return nil
}

func (d *Device) unlist(name string) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := d.checkWritable(); err != nil {
		return err
	}
	s, err := d.unopened(name)
	if err != nil {
		return err
	}
	d.shrink(s, 0)
	d.entries--
	delete(d.logs, name)
	d.changes.remove(s)
	return nil
}

// CheckPresence implements [core.PresenceChecker] for a store in an image file.
func (d *Device) CheckPresence() error {
	if checker, ok := d.image.(core.PresenceChecker); ok {
		return checker.CheckPresence()
	}
	return nil
}

// BlockSize returns the block size that the store was formatted with.
func (d *Device) BlockSize() int { return int(d.header.BlockSize) }

// Close makes all changes durable, and releases the device or image.
func (d *Device) Close() error {
	d.mu.Lock()
	writable := d.checkWritable() == nil
	d.mu.Unlock()
	var err error
	if writable {
		err = d.commit()
	}

	d.mu.Lock()
	wasClosed := d.closed
	d.closed = true
	d.mu.Unlock()
	if wasClosed {
		err = core.ErrClosed
	} else {
		err = errors.Join(err, d.image.Close())
	}
	if err != nil {
		return fmt.Errorf("close %s: %w", d.name, err)
	}
	return nil
}

func (d *Device) checkWritable() error {
	switch {
	case d.closed:
		return core.ErrClosed
	case d.readOnly:
		return contract.ErrReadOnly
	}
	return d.failure
}
