package raw

import (
	"errors"
	"fmt"

	"github.com/ramkeep/ramkeep/backends/raw/internal/layout"
	"github.com/ramkeep/ramkeep/core"
)

// All methods in this file need the Device's mu.

// errAfterCommit says that there will be room once all changes are durable.
var errAfterCommit = errors.New("the space has yet to be released")

func (d *Device) resize(s *logState, blocks int64) error {
	switch more := blocks - s.chain.Blocks(); {
	case more < 0:
		d.shrink(s, blocks)
	case more > d.free.Blocks()+d.releasing:
		return fmt.Errorf("%w: %d bytes are free", core.ErrNoSpace, (d.free.Blocks()+d.releasing)*d.header.BlockSize)
	case more > d.free.Blocks():
		return errAfterCommit
	case more > 0:
		return d.grow(s, more)
	}
	return nil
}

func (d *Device) grow(s *logState, more int64) error {
	old := s.chain.Blocks()
	d.change(s, func() {
		for _, run := range d.free.Take(more, s.chain.End()) {
			s.chain.Append(run)
		}
	})
	if d.entries > d.header.Entries() {
		d.shrink(s, old)
		return d.errIndexFull()
	}
	return nil
}

// shrink holds back the blocks that have data until the change is durable: after
// a power loss they would be the log's again, with another's data in them. The
// others read as zeros in every stored index whatever they hold, so a log that is
// never written grows and shrinks without I/O.
func (d *Device) shrink(s *logState, blocks int64) {
	d.change(s, func() {
		for _, e := range s.chain.Cut(blocks) {
			written, blank := e.Split()
			d.free.Give(blank)
			if written.Blocks > 0 {
				d.changes.released = append(d.changes.released, written)
				d.releasing += written.Blocks
			}
		}
	})
}

func (d *Device) markWritten(s *logState, first, blocks int64) {
	d.changes.wrote = true
	d.entries -= layout.EntriesFor(s.chain)
	if s.chain.MarkWritten(first, blocks) {
		d.changes.touch(s)
	}
	d.entries += layout.EntriesFor(s.chain)
}

// change keeps the books around an edit of a log's chain.
func (d *Device) change(s *logState, edit func()) {
	d.entries -= layout.EntriesFor(s.chain)
	edit()
	d.entries += layout.EntriesFor(s.chain)
	d.changes.touch(s)
}

// canSpareEntry reports whether a write may split an extent. The last quarter of
// the index is kept for creating and growing logs, which have no other way.
func (d *Device) canSpareEntry() bool { return d.entries < d.header.Entries()/4*3 }

func (d *Device) errIndexFull() error {
	return fmt.Errorf("%w: all %d entries of the index are taken, and only a larger device has more", core.ErrNoSpace, d.header.Entries())
}
