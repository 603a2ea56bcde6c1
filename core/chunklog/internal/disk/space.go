package disk

import (
	"errors"
	"sync/atomic"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/wake"
)

// Claim says what space is wanted for. Each leaves in the reserve what all later
// ones need, so it is still met when those before it are not.
type Claim int

// The claims, weakest first.
const (
	ForPuts Claim = iota
	ForForcedPuts
	ForDeletes
	ForSurvivors
	// ForAccepted is for writes that have been accepted, and for metadata.
	ForAccepted
)

const (
	// slack is added to each claim's share.
	slack = 256 << 10
	// The share of forced puts covers what masters and sockets can have in flight.
	leastForced, mostForced = 8 << 20, 32 << 20
)

// reserve is an empty log that holds space back, so that a full device still has
// room to delete and to reorganize.
type reserve struct {
	segmentSize int64
	// The reserve grows with the number and size of the secondary logs, and with
	// the versions that have yet to be written.
	zones, stored, versions atomic.Int64
	// full is set by any lack of space, and cleared once the reserve is whole.
	full atomic.Bool
	// grown says that a power loss could take some of the reserve.
	grown atomic.Bool

	mu   wake.Mutex
	file *File // Nil until OpenReserve.
}

// OpenReserve opens or creates the reserve.
func (d *Disk) OpenReserve(segmentSize int64) error {
	file, err := d.OpenOrCreate(format.Reserve, Manifest)
	d.reserve.file, d.reserve.segmentSize = file, segmentSize
	return err
}

// ExpectVersions says how many bytes the open epochs' checkpoints may take.
func (d *Disk) ExpectVersions(bytes int64) { d.reserve.versions.Store(bytes) }

// SyncReserve makes the reserve's growth durable, so that others cannot take the
// space after a power loss. An error stops the disk.
func (d *Disk) SyncReserve() {
	if d.reserve.grown.Swap(false) {
		_ = d.reserve.file.Sync()
	}
}

// CloseReserve releases the reserve's handle. Its space stays.
func (d *Disk) CloseReserve() error { return d.reserve.file.Close() }

// Full reports whether space was lacking when it was last asked for.
func (d *Disk) Full() bool { return d.reserve.full.Load() }

// CheckSpace sets the reserve to its due size, and fails with [core.ErrNoSpace]
// unless the device has extra bytes beyond it.
func (d *Disk) CheckSpace(extra int64) error {
	r := &d.reserve
	r.mu.Lock()
	defer r.mu.Unlock()
	due := r.floor(ForPuts)
	err := r.fill(due + format.Align(extra, d.Block))
	if r.file.Size() > due {
		err = errors.Join(err, r.file.Resize(due))
	}
	r.full.Store(err != nil)
	return err
}

// RefillReserve sets the reserve to its due size, or as near as it can.
func (d *Disk) RefillReserve() {
	r, wasFull := &d.reserve, d.Full()
	if d.CheckSpace(0) == nil { // Any error but lack of space stops the disk.
		r.full.Store(wasFull) // Until a put finds room, more may be needed.
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for step := (r.floor(ForPuts) - r.file.Size()) / 2; step >= slack/4; step /= 2 {
		_ = r.fill(r.file.Size() + format.Align(step, d.Block))
	}
}

// floor returns what a claim must leave in the reserve.
func (r *reserve) floor(claim Claim) int64 {
	stored, slot := r.stored.Load(), int64(0)
	if stored > 0 {
		slot = r.segmentSize // Even one byte in a new slot makes a log grow to that slot.
	}
	shares := [...]int64{
		ForForcedPuts: min(leastForced+stored, mostForced),
		ForDeletes:    slot,
		ForSurvivors:  slot + min(stored, r.segmentSize),
		ForAccepted:   r.zones.Load()*2*r.file.Block() + r.versions.Load(),
	}
	var floor int64
	for _, share := range shares[claim+1:] {
		floor += share + slack
	}
	return format.Align(floor, r.file.Block())
}

func (r *reserve) fill(size int64) error {
	if r.file.Size() >= size {
		return nil
	}
	defer r.grown.Store(true)
	return r.file.Resize(size)
}

// keep makes sure that the reserve holds what a claim must leave.
func (r *reserve) keep(claim Claim) error {
	if claim == ForAccepted {
		return nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.fill(r.floor(claim))
}

// release frees up to n bytes for a claim, and reports whether it freed any.
func (r *reserve) release(n int64, claim Claim) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.file == nil {
		return false
	}
	size := max(r.file.Size()-n, r.floor(claim))
	return size < r.file.Size() && r.file.Resize(size) == nil
}

// Reserve grows the log to at least size. To keep both the number of calls and
// the unused space small it doubles the log, but by no more than step. On a full
// device it settles for size, and draws on the reserve as far as the claim may.
func (f *File) Reserve(size, step int64, claim Claim) error {
	if size <= f.Size() {
		return nil
	}
	f.resizing.Lock()
	defer f.resizing.Unlock()
	have, r := f.Size(), &f.disk.reserve
	if size <= have {
		return nil
	}
	err := r.keep(claim)
	if err == nil {
		err = f.grow(size, format.Align(have+min(have, step), f.Block()), claim)
	}
	if errors.Is(err, core.ErrNoSpace) {
		r.full.Store(true)
	}
	return err
}

func (f *File) grow(size, ahead int64, claim Claim) error {
	r := &f.disk.reserve
	if ahead > size && !r.full.Load() {
		if err := f.resize(ahead); !errors.Is(err, core.ErrNoSpace) {
			return err
		}
	}
	err := f.resize(size)
	for errors.Is(err, core.ErrNoSpace) && r.release(size-f.Size(), claim) {
		r.full.Store(true)
		err = f.resize(size)
	}
	return err
}
