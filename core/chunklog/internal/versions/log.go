package versions

import (
	"errors"
	"sync/atomic"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/disk"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/wake"
)

// reserveStep is the most space that a version log reserves ahead.
const reserveStep = 1 << 20

// Log is a zone's version log: a checkpoint for each finished epoch, each one
// synced before the next is written. Append may run beside Load and Compact, but
// Compact not beside Load.
type Log struct {
	disk     *disk.Disk
	zone     core.ZoneID
	identity uint64
	torn     bool // Found with a broken checkpoint at its end.
	epoch    atomic.Uint64

	mu   wake.Mutex // Held while writing.
	file *disk.File
	// generation counts the compactions. Each writes a new log, whose name
	// alternates, since devices cannot rename.
	generation uint64
	end        int64
	first      int64 // The size of the checkpoint that compaction wrote.
}

// Create makes a zone's version log, empty and durable.
func Create(d *disk.Disk, zone format.ZoneRecord) (*Log, error) {
	file, err := d.Create(format.VersionsName(zone.ID, 0), disk.Versions)
	if err != nil {
		return nil, err
	}
	if err := file.Sync(); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return &Log{disk: d, zone: zone.ID, identity: zone.Identity, file: file}, nil
}

// Epoch returns the last epoch whose checkpoint is durable.
func (l *Log) Epoch() uint64 { return l.epoch.Load() }

// Append durably adds an epoch's checkpoint. The epoch's entries must be durable
// in the secondary log, or versions would name data that a crash can take.
func (l *Log) Append(epoch uint64, payload []byte) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	header := format.Header{Kind: format.KindCheckpoint, Identity: l.identity, Generation: l.generation, Sequence: epoch, Synced: l.Epoch()}
	size, err := l.file.WriteFrame(header, payload, l.end, reserveStep, disk.ForAccepted)
	if err != nil {
		return err
	}
	l.end += size
	l.epoch.Store(epoch)
	return nil
}

// Load brings a state up to the last checkpoint. The state is empty, or was
// loaded from this log since it was last compacted.
func (l *Log) Load(state *State) error {
	l.mu.Lock()
	end := l.end
	l.mu.Unlock()
	return l.readAll(&state.read, end, state.advance)
}

// Verify reads the whole log, and returns its last checkpoint and its size. It
// must not run beside Compact.
func (l *Log) Verify() (last format.Checkpoint, size int64, err error) {
	l.mu.Lock()
	size = l.end
	l.mu.Unlock()
	err = l.readAll(new(prefix), size, func(_ uint64, c format.Checkpoint, _ []byte) error {
		last = c
		return nil
	})
	return last, size, err
}

// readAll is read for checkpoints that were durable, so that a break is damage.
func (l *Log) readAll(p *prefix, end int64, visit visitor) error {
	reader := disk.NewReader(l.file)
	defer reader.Close()
	err := l.read(reader, p, end, visit)
	if err == nil && p.end != end {
		err = l.file.Damage(p.end, "a checkpoint fails its checksum")
	}
	return err
}

// CheckSize reports damage if the log has been cut off within a block.
func (l *Log) CheckSize() error { return l.file.CheckSize() }

// Bloated reports whether the log has doubled since it was compacted.
func (l *Log) Bloated() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.end > 2*l.first+4*l.disk.Block
}

// Compact replaces the log by one with a single checkpoint, unless the device
// has no room for that. It takes a state as Load does, and leaves it empty.
func (l *Log) Compact(state *State) error {
	defer state.Reset()
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.readAll(&state.read, l.end, state.advance); err != nil || l.end == 0 {
		return err
	}
	payload := state.encode()
	if len(payload) > format.MaxPayload {
		return nil
	}

	name := format.VersionsName(l.zone, l.generation+1)
	if err := l.disk.Remove(name); err != nil { // A crash may have left one.
		return err
	}
	file, err := l.disk.Create(name, disk.Versions)
	var size int64
	if err == nil {
		header := format.Header{Kind: format.KindCheckpoint, Identity: l.identity, Generation: l.generation + 1, Sequence: l.Epoch()}
		size, err = file.WriteFrame(header, payload, 0, 0, disk.ForSurvivors)
	}
	if errors.Is(err, core.ErrNoSpace) && l.disk.Err() == nil {
		return errors.Join(file.Close(), l.disk.Remove(name))
	} else if err != nil {
		return errors.Join(err, file.Close())
	}

	old := l.file
	l.file, l.generation, l.end, l.first = file, l.generation+1, size, size
	return errors.Join(old.Close(), l.disk.Remove(format.VersionsName(l.zone, l.generation-1)))
}

// Close releases the log.
func (l *Log) Close() error { return l.file.Close() }

// prefix is the unbroken start of a version log.
type prefix struct {
	end   int64
	epoch uint64
}

type visitor func(epoch uint64, c format.Checkpoint, runs []byte) error

// read extends a prefix by the intact checkpoints before limit, and visits each.
func (l *Log) read(reader *disk.Reader, p *prefix, limit int64, visit visitor) error {
	for {
		frame, payload, err := reader.Frame(p.end, limit)
		if errors.Is(err, format.ErrNoFrame) {
			return nil
		} else if err != nil {
			return err
		}
		if !l.owns(frame) || frame.Synced != p.epoch {
			return l.file.Damage(p.end, "a frame does not belong here")
		}
		checkpoint, runs, err := format.ParseCheckpoint(payload)
		if err == nil {
			err = visit(frame.Sequence, checkpoint, runs)
		}
		if err != nil {
			return l.file.Damage(p.end, err.Error())
		}
		*p = prefix{end: p.end + frame.Size, epoch: frame.Sequence}
	}
}

func (l *Log) owns(f format.Frame) bool {
	return f.Kind == format.KindCheckpoint && f.Identity == l.identity
}
