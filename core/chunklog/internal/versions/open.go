package versions

import (
	"errors"
	"fmt"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/disk"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
)

// Open reads a zone's version log without changing it, and returns its last
// checkpoint.
func Open(d *disk.Disk, zone format.ZoneRecord) (*Log, format.Checkpoint, error) {
	l := &Log{disk: d, zone: zone.ID, identity: zone.Identity}
	var last format.Checkpoint
	err := l.openNewest()
	if err == nil {
		last, err = l.findEnd(zone.Epoch)
	}
	if err != nil {
		return nil, format.Checkpoint{}, errors.Join(err, l.file.Close())
	}
	return l, last, nil
}

// openNewest opens the log that counts. A crash in a compaction leaves two, and
// the new one counts once its first checkpoint is whole.
func (l *Log) openNewest() error {
	haveWhole := false
	for parity := range uint64(2) {
		file, err := l.disk.Open(format.VersionsName(l.zone, parity), disk.Versions)
		if errors.Is(err, core.ErrNotFound) {
			continue
		} else if err != nil {
			return err
		}
		reader := disk.NewReader(file)
		first, _, err := reader.Frame(0, file.Size())
		reader.Close()
		if err != nil && !errors.Is(err, format.ErrNoFrame) {
			return errors.Join(err, file.Close())
		}
		whole := err == nil && l.owns(first) && first.Generation%2 == parity
		switch {
		case whole && (!haveWhole || first.Generation > l.generation):
			l.file, file, l.generation, l.first, haveWhole = file, l.file, first.Generation, first.Size, true
		case l.file == nil:
			l.file, file, l.generation = file, nil, parity
		}
		if err := file.Close(); err != nil {
			return err
		}
	}
	switch {
	case l.file == nil:
		return &core.DamageError{Log: format.VersionsName(l.zone, 0), Reason: "the version log is missing"}
	case !haveWhole && l.generation == 1:
		return l.file.Damage(0, "the checkpoint that compaction wrote is broken")
	}
	return nil
}

// findEnd tells a torn tail from damage, given an epoch known to be durable.
func (l *Log) findEnd(durable uint64) (last format.Checkpoint, err error) {
	reader := disk.NewReader(l.file)
	defer reader.Close()
	var found prefix
	err = l.read(reader, &found, l.file.Size(), func(_ uint64, c format.Checkpoint, _ []byte) error {
		last = c
		return nil
	})
	if err != nil {
		return last, err
	}
	err = reader.Search(found.end, l.file.Size(), func(f format.Frame) {
		if l.owns(f) {
			l.torn, durable = true, max(durable, f.Synced)
		}
	})
	if err == nil && found.epoch < durable {
		err = l.file.Damage(found.end, fmt.Sprintf("the checkpoints break off after epoch %d, but epoch %d was durable", found.epoch, durable))
	}
	l.end = found.end
	l.epoch.Store(found.epoch)
	return last, err
}

// Repair makes durable what Open has read after a crash, and finishes or undoes
// a compaction. It first cuts off a torn checkpoint, which a second torn write
// might otherwise complete.
func (l *Log) Repair() error {
	if l.torn {
		if err := l.file.Resize(l.end); err != nil {
			return err
		}
	}
	if err := l.file.Sync(); err != nil {
		return err
	}
	return l.disk.Remove(format.VersionsName(l.zone, l.generation+1))
}
