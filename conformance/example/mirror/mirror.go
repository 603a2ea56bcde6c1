// Package mirror is a [core.Device] that keeps every log in two directories, the
// original and the copy, so that losing one disk loses nothing that was synced.
//
// A change must succeed in both: if either disk fails, the node stops taking
// writes. To go on, start it with the survivor as the original and an empty
// directory as the copy.
//
// A crash can leave the two different in what was not synced. Either is then a
// state that the contract allows, but a mix of them that changes from one read to
// the next is not. So [Open] makes the copy equal to the original. It cannot tell
// such a difference from damage to the original, and would copy that too: a
// mirror guards against a lost disk, not against one that lies.
package mirror

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"

	"github.com/ramkeep/ramkeep/backends/direct"
	"github.com/ramkeep/ramkeep/core"
)

// Device is a mirror of two directories.
type Device struct {
	*pair
	dirs  [2]string
	state state
}

// Open opens a mirror, and creates what is missing of it. After a crash, or with
// a new copy, it reads all logs; the context bounds that. It refuses a copy that
// may hold anything that the original lacks.
func Open(ctx context.Context, originalDir, copyDir string) (*Device, error) {
	first, err := direct.Open(originalDir)
	if err != nil {
		return nil, err
	}
	if sameDir(originalDir, copyDir) {
		return nil, errors.Join(fmt.Errorf("%s cannot be its own copy: name a directory on another disk", copyDir), first.Close())
	}
	second, err := direct.Open(copyDir)
	if err != nil {
		return nil, errors.Join(err, first.Close())
	}
	d := &Device{pair: newPair(first, second), dirs: [2]string{originalDir, copyDir}}
	if err := d.start(ctx); err != nil {
		return nil, errors.Join(err, d.pair.Close())
	}
	return d, nil
}

func sameDir(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

func (d *Device) start(ctx context.Context) error {
	ours, errOurs := readState(d.dirs[original])
	theirs, errTheirs := readState(d.dirs[replica])
	copied, errList := d.halves[replica].List()
	if err := errors.Join(errOurs, errTheirs, errList); err != nil {
		return err
	}
	if len(copied) > 0 && (theirs.ID == 0 || theirs.ID != ours.ID || theirs.Run > ours.Run) {
		return fmt.Errorf("the copy in %s has logs that are newer than those in %s, or not of them: "+
			"if that disk was lost, make the copy node.data_dir and name an empty copy_dir; otherwise empty the copy",
			d.dirs[replica], d.dirs[original])
	}

	d.state = state{ID: ours.ID, Run: ours.Run + 1}
	if ours.ID == 0 {
		d.state.ID = rand.Uint64() | 1
	}
	if theirs != ours || !ours.Clean || len(copied) == 0 {
		// Until it is whole, the copy is in run 0, and so cannot pass for the newer.
		if err := d.writeStates(d.state, state{ID: d.state.ID}); err != nil {
			return err
		}
		if err := d.repair(ctx); err != nil {
			return fmt.Errorf("copy the logs to %s: %w", d.dirs[replica], err)
		}
	}
	return d.writeStates(d.state, d.state)
}

// writeStates writes the original's first, so that a crash never leaves it behind.
func (d *Device) writeStates(ours, theirs state) error {
	if err := ours.write(d.dirs[original]); err != nil {
		return err
	}
	return theirs.write(d.dirs[replica])
}

// Close notes that the two are equal, if they are sure to be, and releases them.
func (d *Device) Close() error {
	var err error
	if !d.diverged.Swap(true) { // A second Close no longer holds the locks, and must not write.
		d.state.Clean = true
		err = d.writeStates(d.state, d.state)
	}
	return errors.Join(err, d.pair.Close())
}

var _ core.Device = (*Device)(nil)
