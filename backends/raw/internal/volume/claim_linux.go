package volume

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"github.com/ramkeep/ramkeep/backends/internal/kernel"
	"github.com/ramkeep/ramkeep/core"
)

// claim locks the volume's bytes, and the same bytes of whatever lies below it
// if it is a loop device. The kernel's own claim on a loop device covers neither
// its backing file nor other loop devices on that file.
func (v *Volume) claim(readOnly bool) error {
	loops := attachedLoops()
	file, part, through := v.file, everything, ""
	for {
		info, err := file.Stat()
		if err == nil {
			err = claimPart(file, info, part, readOnly, loops, through)
		}
		if err != nil && through != "" {
			return fmt.Errorf("its backing file %s: %w", file.Name(), err)
		}
		if err != nil {
			return err
		}
		below, ok := loopBehind(info)
		if !ok {
			return nil
		}
		if file, err = openBacking(below.backing, readOnly); file == nil {
			return errors.Join(err, checkNoOverlap(below, loops))
		}
		v.backing = append(v.backing, file)
		part, through = below.span.narrow(part), below.name
	}
}

// claimPart locks part of a file, and checks that no loop device but the one
// that we come through shows any of it. Whoever uses such a device has no lock.
func claimPart(file *os.File, info fs.FileInfo, part span, readOnly bool, loops []loop, through string) error {
	how := int16(unix.F_WRLCK)
	if readOnly {
		how = unix.F_RDLCK
	}
	err := setLock(file, how, part)
	if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EACCES) {
		return fmt.Errorf("%w: an image that is being written cannot be shared, so stop the other one or choose another image", core.ErrLocked)
	}
	if err != nil {
		return err
	}
	return checkNoOverlap(loop{name: through, info: info, span: part}, loops)
}

func checkNoOverlap(ours loop, loops []loop) error {
	for _, l := range loops {
		if l.name != ours.name && sameStorage(l.info, ours.info) && l.span.overlaps(ours.span) {
			fix := "name that device, or detach it"
			if ours.name != "" {
				fix = "detach one of the two"
			}
			return fmt.Errorf("%w: it is attached to /dev/%s, so %s", core.ErrLocked, l.name, fix)
		}
	}
	return nil
}

// openBacking returns no file and no error if the file is out of reach: deleted,
// outside this container, or not ours to open. The device is usable all the same.
func openBacking(path string, readOnly bool) (*os.File, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		// The claim is not kept, since another part of the device may be another node's.
		probe, err := os.OpenFile(path, os.O_RDONLY|os.O_EXCL, 0)
		if errors.Is(err, unix.EBUSY) {
			return nil, fmt.Errorf("its backing device %s: %w", path, errHeld)
		}
		if err == nil {
			_ = probe.Close() // Nothing was written.
		}
	}
	flags := os.O_RDWR
	if readOnly {
		flags = os.O_RDONLY
	}
	file, err := os.OpenFile(path, flags, 0)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) || errors.Is(err, unix.EROFS) {
		return nil, nil
	}
	return file, err
}

// setLock takes the kind of lock that belongs to the open file, not the process,
// and that can cover a part: two nodes may each have their own part of an image.
func setLock(file *os.File, how int16, part span) error {
	lock := unix.Flock_t{Type: how, Start: part.from, Len: part.to - part.from}
	return kernel.Call("fcntl", file, func(fd int) error { return unix.FcntlFlock(uintptr(fd), unix.F_OFD_SETLK, &lock) })
}

// unlock comes before closing, which alone would leave the lock with a child
// process that is between fork and exec.
func unlock(file *os.File) error { return setLock(file, unix.F_UNLCK, everything) }
