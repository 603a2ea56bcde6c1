package versions

import (
	"errors"
	"fmt"
	"sync"

	"github.com/ramkeep/ramkeep/core/chunklog/internal/disk"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
)

// reserveStep is the most space that a version log reserves ahead.
const reserveStep = 1 << 20

// Log is a zone's version log: a checkpoint for each finished epoch, each one
// synced before the next is written. One goroutine may append while others load.
type Log struct {
	file     *disk.File
	identity uint64
	torn     bool // Found with a broken checkpoint at its end.

	mu    sync.Mutex
	end   int64
	epoch uint64
}

// Create makes a zone's version log, empty and durable.
func Create(d *disk.Disk, zone format.ZoneRecord) (*Log, error) {
	file, err := d.Create(format.VersionsName(zone.ID), disk.Versions)
	if err != nil {
		return nil, err
	}
	if err := file.Sync(); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return &Log{file: file, identity: zone.Identity}, nil
}

// Open reads a zone's version log without changing it, and returns its last
// checkpoint.
func Open(d *disk.Disk, zone format.ZoneRecord) (*Log, format.Checkpoint, error) {
	file, err := d.OpenListed(format.VersionsName(zone.ID), disk.Versions)
	if err != nil {
		return nil, format.Checkpoint{}, err
	}
	l := &Log{file: file, identity: zone.Identity}
	last, err := l.findEnd(zone.Epoch)
	if err != nil {
		return nil, format.Checkpoint{}, errors.Join(err, file.Close())
	}
	return l, last, nil
}

// findEnd tells a torn tail from damage, given an epoch known to be durable.
func (l *Log) findEnd(durable uint64) (format.Checkpoint, error) {
	reader := disk.NewReader(l.file)
	defer reader.Close()
	found, err := l.read(reader, l.file.Size(), nil)
	if err != nil {
		return format.Checkpoint{}, err
	}
	err = reader.Search(found.end, l.file.Size(), func(f format.Frame) {
		if l.owns(f) {
			l.torn, durable = true, max(durable, f.Synced)
		}
	})
	if err != nil {
		return format.Checkpoint{}, err
	}
	if found.epoch < durable {
		return format.Checkpoint{}, l.file.Damage(found.end,
			fmt.Sprintf("the checkpoints break off after epoch %d, but epoch %d was durable", found.epoch, durable))
	}
	l.end, l.epoch = found.end, found.epoch
	return found.last, nil
}

// Repair makes durable what Open has read after a crash. It first cuts off a
// torn checkpoint, which a second torn write might otherwise complete.
func (l *Log) Repair() error {
	if l.torn {
		if err := l.file.Resize(l.end); err != nil {
			return err
		}
	}
	return l.file.Sync()
}

// Epoch returns the last epoch whose checkpoint is durable.
func (l *Log) Epoch() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.epoch
}

// Encode returns what to append for an epoch.
func Encode(epoch uint64, checkpoint format.Checkpoint, versions *Table) []byte {
	payload := checkpoint.Append(nil)
	runs := format.RunEncoder{Epoch: epoch}
	for run := range versions.Runs {
		payload = runs.Append(payload, run)
	}
	return payload
}

// Append durably adds an epoch's checkpoint. The epoch's entries must be durable
// in the secondary log, or versions would name data that a crash can take.
func (l *Log) Append(epoch uint64, payload []byte) error {
	header := format.Header{Kind: format.KindCheckpoint, Identity: l.identity, Sequence: epoch, Synced: l.epoch}
	size, err := l.file.WriteFrame(header, payload, l.end, reserveStep)
	if err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.end, l.epoch = l.end+size, epoch
	return nil
}

// Load returns the last checkpoint, and every chunk's version as of then.
func (l *Log) Load() (format.Checkpoint, *Table, error) {
	l.mu.Lock()
	end := l.end
	l.mu.Unlock()

	reader := disk.NewReader(l.file)
	defer reader.Close()
	table := new(Table)
	found, err := l.read(reader, end, table)
	if err == nil && found.end != end {
		err = l.file.Damage(found.end, "a checkpoint fails its checksum")
	}
	return found.last, table, err
}

// Close releases the log.
func (l *Log) Close() error { return l.file.Close() }

// prefix is the unbroken start of a version log.
type prefix struct {
	end   int64
	epoch uint64
	last  format.Checkpoint
}

// read follows the checkpoints before limit, and adds their versions to table,
// unless that is nil.
func (l *Log) read(reader *disk.Reader, limit int64, table *Table) (prefix, error) {
	var p prefix
	for {
		frame, payload, err := reader.Frame(p.end, limit)
		if errors.Is(err, format.ErrNoFrame) {
			return p, nil
		} else if err != nil {
			return p, err
		}
		if !l.owns(frame) || frame.Synced != p.epoch {
			return p, l.file.Damage(p.end, "a frame does not belong here")
		}
		checkpoint, runs, err := format.ParseCheckpoint(payload)
		if err == nil && table != nil {
			err = format.ParseRuns(runs, frame.Sequence, table.SetRun)
		}
		if err != nil {
			return p, l.file.Damage(p.end, err.Error())
		}
		p = prefix{end: p.end + frame.Size, epoch: frame.Sequence, last: checkpoint}
	}
}

func (l *Log) owns(f format.Frame) bool {
	return f.Kind == format.KindCheckpoint && f.Identity == l.identity
}
