package primary

import (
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
		if g.start >= lap.Durable {
			break // A torn tail.
		}
		if loss.End = min(g.end, lap.Durable); loss.Err == nil {
			loss.Err = file.Damage(g.start, fmt.Sprintf("the frames break off here, but the log was durable up to offset %d", lap.Durable))
		}
	}
	return loss, err
}

// Save durably writes slices to a new log, in a form that Replay reads.
func Save(d *disk.Disk, lap Lap, slices []format.Slice) error {
	if err := d.Remove(lap.Log); err != nil {
		return err
	}
	file, err := d.Create(lap.Log, disk.Primary)
	if err != nil {
		return err
	}
	var payload []byte
	var end int64
	for i, slice := range slices {
		if payload = slice.Append(payload); len(payload) >= FullFrame || i == len(slices)-1 {
			header := format.Header{Kind: format.KindPrimary, Identity: lap.Identity, Generation: lap.Number, Synced: uint64(end)}
			size, err := file.WriteFrame(header, payload, end, 0, disk.ForAccepted)
			if err != nil {
				return errors.Join(err, file.Close())
			}
			payload, end = payload[:0], end+size
		}
	}
	return errors.Join(file.Sync(), file.Close())
}
