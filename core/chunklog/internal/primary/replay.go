package primary

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/disk"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
)

// Lap names the frames that count in a log of slices.
type Lap struct {
	Log              string
	Identity, Number uint64
	// Durable is how much of the lap is known to have been durable.
	Durable int64
}

// Loss is damage to the durable part of a lap.
type Loss struct {
	// Err is nil if there is none.
	Err *core.DamageError
	// End is the offset up to which frames that were durable may be missing.
	End int64
}

// Replay calls visit for each slice in an intact frame of a lap, in order, with
// the frame's offset. The slice's entries are valid only during the call.
func Replay(d *disk.Disk, lap Lap, visit func(offset int64, slice format.Slice)) (Loss, error) {
	file, err := d.OpenListed(lap.Log, disk.Primary)
	if err == nil {
		var loss Loss
		loss, err = replay(file, lap, visit)
		if err = errors.Join(err, file.CheckSize(), file.Close()); err == nil {
			return loss, nil
		}
	}
	if damage, ok := errors.AsType[*core.DamageError](err); ok {
		return Loss{Err: damage, End: math.MaxInt64}, nil
	}
	return Loss{}, err
}

func replay(file *disk.File, lap Lap, visit func(int64, format.Slice)) (Loss, error) {
	type gap struct{ start, end int64 }
	var gaps []gap
	var end int64
	reader := disk.NewReader(file)
	defer reader.Close()
	unreadable := map[int64]*core.DamageError{}
	reader.OnUnreadable = func(damage *core.DamageError) { unreadable[damage.Offset] = damage }
	err := reader.Walk(func(offset int64, frame format.Frame, payload []byte) error {
		if frame.Kind != format.KindPrimary || frame.Identity != lap.Identity || frame.Generation != lap.Number {
			return disk.ErrForeign
		}
		if lap.Durable = max(lap.Durable, int64(frame.Synced)); payload == nil {
			return nil
		}
		if offset > end {
			gaps = append(gaps, gap{end, offset})
		}
		end = offset + frame.Size
		if err := format.ParseSlices(payload, func(s format.Slice) { visit(offset, s) }); err != nil {
			return file.Damage(offset, err.Error())
		}
		return nil
	})

	var loss Loss
	for _, g := range append(gaps, gap{end, math.MaxInt64}) {
		switch {
		case unreadable[g.start] != nil: // It may hide a frame that no witness knows of.
			loss = Loss{Err: unreadable[g.start], End: g.end}
		case g.start < lap.Durable:
			damage := file.Damage(g.start, fmt.Sprintf("the frames break off here, but the log was durable up to offset %d", lap.Durable))
			for offset, cause := range unreadable {
				if g.start <= offset && offset < min(g.end, lap.Durable) {
					damage.Err = cause.Err
				}
			}
			loss = Loss{Err: cmp.Or(loss.Err, damage), End: min(g.end, lap.Durable)}
		}
	}
	return loss, err
}

// LapOf returns the store and lap that the primary log starts with, if any.
func LapOf(d *disk.Disk) (Lap, bool) {
	file, err := d.Open(format.Primary, disk.Primary)
	if err != nil {
		return Lap{}, false // Replay has more to say, if it matters.
	}
	frame, ok := file.FirstFrame()
	return Lap{Log: format.Primary, Identity: frame.Identity, Number: frame.Generation}, file.Close() == nil && ok
}

// Save durably writes slices to a new log, in a form that Replay reads, and returns
// its size. On a full device it keeps only the newest, since the older ones are the
// likelier to be in their secondary log.
func Save(d *disk.Disk, lap Lap, slices []format.Slice) (int64, error) {
	for {
		size, err := save(d, lap, slices)
		if len(slices) == 0 || !errors.Is(err, core.ErrNoSpace) {
			return size, err
		}
		slices = slices[(len(slices)+1)/2:]
	}
}

func save(d *disk.Disk, lap Lap, slices []format.Slice) (end int64, err error) {
	if err := d.Remove(lap.Log); err != nil {
		return 0, err
	}
	file, err := d.Create(lap.Log, disk.Primary)
	if err != nil {
		return 0, err
	}
	var payload []byte
	for i, slice := range slices {
		if payload = slice.Append(payload); len(payload) >= FullFrame || i == len(slices)-1 {
			header := format.Header{Kind: format.KindPrimary, Identity: lap.Identity, Generation: lap.Number}
			size, err := file.WriteFrame(header, payload, end, 0, disk.ForDeletes)
			if err != nil {
				return 0, errors.Join(err, file.Close())
			}
			payload, end = payload[:0], end+size
		}
	}
	return end, errors.Join(file.Sync(), file.Close())
}
