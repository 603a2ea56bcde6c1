//go:build linux

package clustertest

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

const (
	diskSize = "256M"

	// asFreezer, set in the environment, turns the test binary into the process that freezes a disk.
	asFreezer = "RAMKEEP_TEST_RUN_FREEZER"
	// longestFreeze ends a freeze even if the test hangs.
	longestFreeze = 2 * patience

	// These are FIFREEZE and FITHAW of linux/fs.h, which package unix lacks.
	freezeRequest = 0xc0045877
	thawRequest   = 0xc0045878
	// loopMajor is the major number of Linux's loop devices.
	loopMajor = 7
)

// disk is an ext4 of a host's own, on a loop device. It is mounted in a namespace that only the host's
// thread and its children are in, so it cannot outlive a test binary that is killed.
type disk struct {
	t   *testing.T
	dir string
	// root is the top directory, and filler is a file in it that takes up space on demand.
	root, filler *os.File
}

func newDisk(t *testing.T, h *host) *disk {
	t.Helper()
	if _, err := exec.LookPath("mkfs.ext4"); err != nil {
		skip(t, fmt.Sprintf("%v: it takes Debian's e2fsprogs", err))
	}
	err := unix.Access("/dev/loop-control", unix.W_OK)
	if err == nil {
		h.do(func() { err = unix.Unshare(unix.CLONE_NEWNS) })
	}
	if err != nil {
		skip(t, fmt.Sprintf("mounting a loop device takes root: %v", err))
	}
	d := &disk{t: t, dir: t.TempDir()}
	h.do(func() { err = d.mount() })
	require.NoError(t, err)
	t.Cleanup(func() {
		h.do(func() { err = d.unmount() })
		assert.NoError(t, err)
	})
	return d
}

// mount must run on the host's thread. It mounts the ext4 over a tmpfs that has its image, so that
// a sync does not wait for the machine's own disk twice.
func (d *disk) mount() (err error) {
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return fmt.Errorf("make the mounts private: %w", err)
	}
	if err := unix.Mount("tmpfs", d.dir, "tmpfs", 0, ""); err != nil {
		return fmt.Errorf("mount a tmpfs: %w", err)
	}
	image := filepath.Join(d.dir, "image")
	for _, args := range [][]string{
		{"mkfs.ext4", "-q", "-b", "4096", "-m", "0", image, diskSize},
		{"mount", "-o", "loop", image, d.dir}, // The kernel detaches the device when it is unmounted.
	} {
		if output, err := exec.Command(args[0], args[1:]...).CombinedOutput(); err != nil {
			return fmt.Errorf("%v: %w: %s", args, err, output)
		}
	}
	if d.root, err = os.Open(d.dir); err != nil {
		return err
	}
	d.filler, err = os.Create(filepath.Join(d.dir, "filler"))
	return err
}

// unmount must run on the host's thread.
func (d *disk) unmount() error {
	closed := errors.Join(d.filler.Close(), d.root.Close())
	ext4 := unix.Unmount(d.dir, unix.MNT_DETACH)
	tmpfs := unix.Unmount(d.dir, unix.MNT_DETACH)
	return errors.Join(closed, ext4, tmpfs)
}

// fill takes all the space that is free now.
func (d *disk) fill() {
	d.t.Helper()
	require.NoError(d.t, onLoopDevice(d.filler))
	for step := int64(16 << 20); step >= 4096; {
		info, err := d.filler.Stat()
		require.NoError(d.t, err)
		err = unix.Fallocate(int(d.filler.Fd()), 0, info.Size(), step)
		if errors.Is(err, unix.ENOSPC) {
			step /= 16
		} else {
			require.NoError(d.t, err)
		}
	}
}

// free gives back the space that fill took.
func (d *disk) free() {
	d.t.Helper()
	require.NoError(d.t, errors.Join(d.filler.Truncate(0), d.filler.Sync()))
}

// freeze makes every write to the disk wait, as fsfreeze does, until thaw is called. The caller must
// defer thaw, and may also call it earlier.
//
// A process that waits for a frozen disk cannot be killed, so the disk must be thawed however the test
// ends. Therefore another process freezes it, and thaws it when its pipe from the test binary closes.
func (d *disk) freeze() (thaw func()) {
	d.t.Helper()
	self, err := os.Executable()
	require.NoError(d.t, err)
	freezer := exec.Command(self)
	freezer.Env = []string{asFreezer + "=1", "GORACE=atexit_sleep_ms=0"}
	freezer.ExtraFiles = []*os.File{d.root}
	freezer.SysProcAttr = &syscall.SysProcAttr{Setsid: true} // A signal to the test's process group spares it.
	input, err := freezer.StdinPipe()
	require.NoError(d.t, err)
	output, err := freezer.StdoutPipe()
	require.NoError(d.t, err)
	require.NoError(d.t, freezer.Start())

	lines := bufio.NewReader(output)
	thaw = sync.OnceFunc(func() {
		assert.NoError(d.t, input.Close())
		complaint, _ := io.ReadAll(lines) // Wait reports the failure.
		assert.NoError(d.t, freezer.Wait(), "%s", complaint)
	})
	if line, _ := lines.ReadString('\n'); line != "frozen\n" {
		thaw()
		d.t.Fatalf("the disk was not frozen: %s", line)
	}
	return thaw
}

// runFreezer is the main function of the process that disk.freeze starts.
func runFreezer() (exitStatus int) {
	signal.Ignore(syscall.SIGHUP, syscall.SIGINT, syscall.SIGTERM, syscall.SIGPIPE)
	if err := freezeUntilClosed(os.NewFile(3, "the disk's top directory"), os.Stdin); err != nil {
		fmt.Println(err)
		return 1
	}
	return 0
}

func freezeUntilClosed(root *os.File, pipe io.Reader) error {
	if err := onLoopDevice(root); err != nil {
		return err
	}
	if err := unix.IoctlSetInt(int(root.Fd()), freezeRequest, 0); err != nil {
		return fmt.Errorf("freeze the disk: %w", err)
	}
	fmt.Println("frozen")
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		_, _ = io.Copy(io.Discard, pipe) // An error ends the freeze too.
	}()
	select {
	case <-closed:
	case <-time.After(longestFreeze):
	}
	if err := unix.IoctlSetInt(int(root.Fd()), thawRequest, 0); err != nil {
		return fmt.Errorf("thaw the disk: %w", err)
	}
	return nil
}

// onLoopDevice keeps a mistake in a test from filling or freezing one of the machine's own disks.
func onLoopDevice(file *os.File) error {
	var stat unix.Stat_t
	if err := unix.Fstat(int(file.Fd()), &stat); err != nil {
		return err
	}
	if unix.Major(stat.Dev) != loopMajor {
		return fmt.Errorf("%s is not on a loop device", file.Name())
	}
	return nil
}
