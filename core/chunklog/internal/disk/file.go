package disk

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/wake"
)

// File is an open log.
type File struct {
	name  string
	class Class
	log   core.Log
	disk  *Disk
	size  atomic.Int64

	resizing wake.Mutex
}

func newFile(d *Disk, name string, class Class, log core.Log) *File {
	f := &File{name: name, class: class, disk: d}
	f.log = watchedLog{Log: log, name: name, class: class, watch: &d.Watch}
	f.setSize(log.Size())
	if class == Secondary {
		d.reserve.zones.Add(1)
	}
	return f
}

func (f *File) setSize(size int64) {
	if old := f.size.Swap(size); f.class == Secondary {
		f.disk.reserve.stored.Add(size - old)
	}
}

// Block returns the alignment of frames.
func (f *File) Block() int64 { return f.disk.Block }

// Size returns the size of the log's whole blocks, also after Close.
func (f *File) Size() int64 { return f.size.Load() &^ (f.disk.Block - 1) }

// CheckSize reports damage if the log ends within a block.
func (f *File) CheckSize() error {
	if size := f.size.Load(); size != f.Size() {
		return f.Damage(size, "the log ends within a block, so it has been cut off or added to")
	}
	return nil
}

// Read fills p from offset. What cannot be read counts as damaged.
func (f *File) Read(p []byte, offset int64) error {
	if size := f.Size(); offset+int64(len(p)) > size {
		return f.Damage(max(offset, size), "the log ends too early")
	}
	if _, err := f.log.ReadAt(p, offset); err != nil {
		return &core.DamageError{Log: f.name, Offset: offset, Reason: "cannot read: " + err.Error(), Err: err}
	}
	return nil
}

// ReadWhatIsLeft is Read block by block. It gives zeros for those that fail, and
// returns their errors.
func (f *File) ReadWhatIsLeft(p []byte, offset int64) (unreadable []*core.DamageError) {
	for block := range slices.Chunk(p, int(f.Block())) {
		if damage, ok := errors.AsType[*core.DamageError](f.Read(block, offset)); ok {
			clear(block)
			unreadable = append(unreadable, damage)
		}
		offset += f.Block()
	}
	return unreadable
}

// FirstFrame returns the header at the start of the log, if there is one.
func (f *File) FirstFrame() (format.Frame, bool) {
	reader := NewReader(f)
	defer reader.Close()
	frame, err := reader.Header(0)
	return frame, err == nil
}

// Write stores p in reserved space.
func (f *File) Write(p []byte, offset int64) error {
	if err := f.disk.Err(); err != nil {
		return err
	}
	if _, err := f.log.WriteAt(p, offset); err != nil {
		return f.disk.Fail(fmt.Errorf("write log %s at offset %d: %w", f.name, offset, err))
	}
	f.disk.written[f.class].Add(int64(len(p)))
	f.disk.writes.Add(1)
	return nil
}

// WriteFrame reserves room for one frame, writes it and syncs. It returns the
// frame's size.
func (f *File) WriteFrame(h format.Header, payload []byte, offset, step int64, claim Claim) (int64, error) {
	size := format.FrameSize(len(payload), f.Block())
	if err := f.Reserve(offset+size, step, claim); err != nil {
		return 0, err
	}
	var memory Buffer
	defer memory.Free()
	buf, err := memory.Bytes(size)
	if err != nil {
		return 0, err
	}
	buf = append(buf[:format.HeaderSize], payload...)
	if err := f.Write(format.Seal(buf, h, offset, f.Block()), offset); err != nil {
		return 0, err
	}
	return size, f.Sync()
}

// Sync makes the log and its finished writes durable.
func (f *File) Sync() error {
	if err := f.disk.Err(); err != nil {
		return err
	}
	if err := f.log.Sync(); err != nil {
		return f.disk.Fail(fmt.Errorf("sync log %s: %w", f.name, err))
	}
	f.disk.syncs.Add(1)
	return nil
}

// Resize sets the log's size. Lack of space does not stop the disk.
func (f *File) Resize(size int64) error {
	f.resizing.Lock()
	defer f.resizing.Unlock()
	return f.resize(size)
}

func (f *File) resize(size int64) error {
	if err := f.disk.Err(); err != nil {
		return err
	}
	err := f.log.Resize(size)
	if err == nil {
		f.setSize(size)
		return nil
	}
	err = fmt.Errorf("resize log %s to %d bytes: %w", f.name, size, err)
	if errors.Is(err, core.ErrNoSpace) {
		return err
	}
	return f.disk.Fail(err)
}

// Close releases the log. It does nothing on a nil File.
func (f *File) Close() error {
	if f == nil {
		return nil
	}
	if f.class == Secondary {
		f.disk.reserve.zones.Add(-1)
		f.disk.reserve.stored.Add(-f.size.Load())
	}
	if err := f.log.Close(); err != nil {
		return fmt.Errorf("close log %s: %w", f.name, err)
	}
	return nil
}

// Damage reports damage in this log.
func (f *File) Damage(offset int64, reason string) *core.DamageError {
	return &core.DamageError{Log: f.name, Offset: offset, Reason: reason}
}
