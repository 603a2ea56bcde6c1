package devicetest

import (
	"errors"

	"github.com/ramkeep/ramkeep/conformance/internal/suite"
	"github.com/ramkeep/ramkeep/core"
)

// The room that storage from [Harness.NewSmall] may have. The least is below what
// is asked of it, to allow for a Device's own records.
const (
	leastRoom = mib
	mostRoom  = 64 * mib
)

// wantNoRoom asks for more than small storage has.
func (l *log) wantNoRoom() {
	const size = 2 * mostRoom
	err := l.handle.Resize(size)
	if err == nil {
		l.Failf("Resize(%d) succeeded on storage of at most %d bytes: growing must reserve the space, or fail with core.ErrNoSpace",
			size, mostRoom)
	}
	l.MustFail(err, core.ErrNoSpace, "core.ErrNoSpace", "Resize beyond the room that there is")
}

// takeAllRoom grows an empty log until not one more block fits.
func (l *log) takeAllRoom() {
	l.wantNoRoom()
	size := 0
	for step := mostRoom; step >= l.block; step /= 2 {
		if err := l.handle.Resize(int64(size + step)); !errors.Is(err, core.ErrNoSpace) {
			l.Must(err, "Resize of log %q on storage that is filling up", l.name)
			size += step
		}
	}
	l.want = make([]byte, size)
	l.wantSize("a Resize that fails must leave the log as it was")
}

// fillStorage returns a log that takes all the room.
func (d *device) fillStorage() *log {
	l := d.create("filler", 0)
	l.takeAllRoom()
	if len(l.want) < leastRoom {
		d.Failf("only %d bytes fit: either Harness.NewSmall made less than 4 MiB, or a Resize that fails keeps the space that it got",
			len(l.want))
	}
	return l
}

// fillerBlocks is how much of a log that takes all the room is written and read.
func (l *log) fillerBlocks() int { return suite.Scaled(l.blocks(), leastRoom/4/l.block) }

func resizeWithoutRoomChangesNothing(d *device) {
	const rule = "a Resize that fails must leave the log as it was"
	l := d.filled("a", 3)
	l.wantNoRoom()
	l.verify(rule)
	l.sync()
	d.fillStorage()
	d.reopen()
	d.wantLog(l, rule)
}

func growingReservesTheSpace(d *device) {
	const rule = "growing must reserve the space, so that writes to it work on full storage"
	l := d.create("a", suite.Scaled(mib, mib/4)/d.block)
	filler := d.fillStorage()
	filler.write(0, filler.fillerBlocks())
	p := newData(l.name, 0, len(l.want), d.block)
	copy(l.want, p)
	_, err := l.handle.WriteAt(p, 0)
	if err == nil {
		err = l.handle.Sync()
	}
	if err != nil {
		d.Failf("writing and syncing below the log's size failed with %q: %s", err, rule)
	}
	l.verify(rule)
	filler.verifyBlocks(0, filler.fillerBlocks(), "no two logs may be given the same space")
}

func shrinkingFreesTheSpace(d *device) {
	d.wantRoomAfter("shrinking a log must free its space", func(filler *log) { filler.resize(1) })
}

func removeFreesTheSpace(d *device) {
	d.wantRoomAfter("Remove must free a log's space", func(filler *log) {
		filler.close()
		d.remove(filler.name)
	})
}

func (d *device) wantRoomAfter(rule string, free func(filler *log)) {
	heir := d.create("heir", 0)
	filler := d.fillStorage()
	filler.write(0, filler.fillerBlocks())
	filler.sync()
	// Half, since a Device may hand out space in units of its own.
	freed, asked := len(filler.want), filler.blocks()/2
	free(filler)
	if err := heir.tryResize(asked); err != nil {
		d.Failf("Resize(%d) failed with %q after about %d bytes were given up: %s", asked*d.block, err, freed, rule)
	}
	heir.wantSize("Size must return what Resize last set")
	heir.verifyBlocks(0, heir.fillerBlocks(), zerosRule)
}
