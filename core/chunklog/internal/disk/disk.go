// Package disk is the engine's only way to its Device. It stops all writing at
// the first failed write or sync, holds space back for a full device, counts what
// is written, keeps track of the calls under way, and reads frames.
package disk

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/stall"
)

// ErrFailed is wrapped by every error of a disk that has stopped.
var ErrFailed = errors.New("the log takes no more writes until it is reopened")

// Class groups logs in the statistics.
type Class int

// The classes of log.
const (
	Manifest Class = iota
	Primary
	Secondary
	Versions
	classes
)

// Disk wraps a Device. It is safe for concurrent use.
type Disk struct {
	// Block is the alignment of frames. It may change only before any is written.
	Block int64
	// Watch knows the calls under way. The rest of the engine adds its waits.
	Watch stall.Watch

	device  core.Device
	once    sync.Once
	failed  chan struct{}
	err     error // Set before failed is closed.
	onFail  func(error)
	reserve reserve
	written [classes]atomic.Int64
	writes  atomic.Int64
	syncs   atomic.Int64
}

// New wraps a device. onFail is called once, if the disk stops.
func New(device core.Device, onFail func(error)) *Disk {
	return &Disk{
		Block:  max(format.MinBlockSize, int64(device.BlockSize())),
		device: device,
		failed: make(chan struct{}),
		onFail: onFail,
	}
}

// Fail stops the disk, unless it has stopped already, and returns the error
// that it stopped with. A failed sync may have dropped the data that it was to
// write, so one that succeeds later proves nothing.
func (d *Disk) Fail(cause error) error {
	first := false
	d.once.Do(func() {
		d.err = fmt.Errorf("%w; %w", cause, ErrFailed)
		if errors.Is(cause, core.ErrRemoved) {
			d.err = fmt.Errorf("%w; a restart would not find the data, so export it from the running node first", d.err)
		}
		close(d.failed)
		first = true
	})
	if first {
		d.onFail(d.err)
	}
	return d.err
}

// Failed is closed when the disk stops.
func (d *Disk) Failed() <-chan struct{} { return d.failed }

// Err returns the error that stopped the disk, if any.
func (d *Disk) Err() error {
	select {
	case <-d.failed:
		return d.err
	default:
		return nil
	}
}

// Written returns the bytes written to a class of logs.
func (d *Disk) Written(class Class) int64 { return d.written[class].Load() }

// Calls returns the number of writes and syncs.
func (d *Disk) Calls() (writes, syncs int64) { return d.writes.Load(), d.syncs.Load() }

// List returns the names of all logs.
func (d *Disk) List() ([]string, error) {
	defer d.Watch.BeginCall(stall.Call{Verb: "list its logs"}).End()
	names, err := d.device.List()
	if err != nil {
		return nil, fmt.Errorf("list logs: %w", err)
	}
	return names, nil
}

// Create makes an empty log, which is durable after its first sync.
func (d *Disk) Create(name string, class Class) (*File, error) {
	if err := d.Err(); err != nil {
		return nil, err
	}
	defer d.Watch.BeginCall(stall.Call{Verb: "create", Log: name}).End()
	log, err := d.device.Create(name)
	if err != nil {
		return nil, fmt.Errorf("create log %s: %w", name, err)
	}
	return newFile(d, name, class, log), nil
}

// Open opens a log.
func (d *Disk) Open(name string, class Class) (*File, error) {
	defer d.Watch.BeginCall(stall.Call{Verb: "open", Log: name}).End()
	log, err := d.device.Open(name)
	if err != nil {
		return nil, fmt.Errorf("open log %s: %w", name, err)
	}
	return newFile(d, name, class, log), nil
}

// OpenOrCreate opens a log, or makes it if there is none.
func (d *Disk) OpenOrCreate(name string, class Class) (*File, error) {
	f, err := d.Open(name, class)
	if errors.Is(err, core.ErrNotFound) {
		return d.Create(name, class)
	}
	return f, err
}

// OpenListed opens a log that must exist: its absence is damage.
func (d *Disk) OpenListed(name string, class Class) (*File, error) {
	f, err := d.Open(name, class)
	if errors.Is(err, core.ErrNotFound) {
		return nil, &core.DamageError{Log: name, Reason: "the log is missing"}
	}
	return f, err
}

// Remove durably deletes those of the named logs that exist.
func (d *Disk) Remove(names ...string) error {
	for _, name := range names {
		if err := d.Err(); err != nil {
			return err
		}
		call := d.Watch.BeginCall(stall.Call{Verb: "remove", Log: name})
		err := d.device.Remove(name)
		call.End()
		if err != nil && !errors.Is(err, core.ErrNotFound) {
			return d.Fail(fmt.Errorf("remove log %s: %w", name, err))
		}
	}
	return nil
}
