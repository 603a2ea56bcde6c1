package testenv

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// Loop attaches an image to a free loop device with the given sector size, and
// returns the device's path. The kernel detaches it on its last close.
func Loop(t *testing.T, image string, sectorSize int) string {
	t.Helper()
	return attach(t, image, sectorSize, unix.LoopInfo64{})
}

// LoopPart is [Loop] for a part of an image, with sectors of 512 bytes.
func LoopPart(t *testing.T, image string, offset, size uint64) string {
	t.Helper()
	return attach(t, image, 512, unix.LoopInfo64{Offset: offset, Sizelimit: size})
}

func attach(t *testing.T, image string, sectorSize int, info unix.LoopInfo64) string {
	t.Helper()
	control, err := os.OpenFile("/dev/loop-control", os.O_RDWR, 0)
	if err != nil {
		Skip(t, fmt.Errorf("attaching a loop device needs root: %w", err))
	}
	defer func() { require.NoError(t, control.Close()) }()
	backing, err := os.OpenFile(image, os.O_RDWR, 0)
	require.NoError(t, err)
	defer func() { require.NoError(t, backing.Close()) }()

	info.Flags = unix.LO_FLAGS_AUTOCLEAR
	config := unix.LoopConfig{Fd: uint32(backing.Fd()), Size: uint32(sectorSize), Info: info}
	for attempt := 1; ; attempt++ {
		number, err := unix.IoctlRetInt(int(control.Fd()), unix.LOOP_CTL_GET_FREE)
		require.NoError(t, err)
		device, err := os.OpenFile(fmt.Sprint("/dev/loop", number), os.O_RDWR, 0)
		if errors.Is(err, os.ErrNotExist) {
			Skip(t, fmt.Errorf("new loop devices do not appear in /dev: %w", err))
		}
		if err == nil {
			if err = unix.IoctlLoopConfigure(int(device.Fd()), &config); err == nil {
				t.Cleanup(func() { require.NoError(t, device.Close()) })
				return device.Name()
			}
			require.NoError(t, device.Close())
		}
		if errors.Is(err, unix.EINVAL) && sectorSize > os.Getpagesize() {
			t.Skip("this kernel's loop devices have no sectors larger than a page")
		}
		// Another process may have taken the device first.
		require.Less(t, attempt, 100, "attach a loop device: %v", err)
	}
}

// Mount returns a new file system that needs no device, such as a tmpfs. Only
// the calling goroutine sees it.
func Mount(t *testing.T, kind, options string) string {
	t.Helper()
	return mount(t, kind, kind, options)
}

// MountExt4 is Mount for a new ext4 on a device from [Loop].
func MountExt4(t *testing.T, device string) string {
	t.Helper()
	Run(t, "mkfs.ext4", "-q", "-b", "4096", device)
	return mount(t, device, "ext4", "")
}

func mount(t *testing.T, source, kind, options string) string {
	t.Helper()
	dir := t.TempDir()
	runtime.LockOSThread() // Never unlocked: the thread and its mounts end with the test.
	if err := unix.Unshare(unix.CLONE_NEWNS); err != nil {
		Skip(t, fmt.Errorf("mounting a file system needs root: %w", err))
	}
	require.NoError(t, unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""))
	require.NoError(t, unix.Mount(source, dir, kind, 0, options))
	t.Cleanup(func() { require.NoError(t, unix.Unmount(dir, unix.MNT_DETACH)) })
	return dir
}

// SmallDir returns a directory on an ext4 of 16 MiB. Unlike the others, this one
// can be reached from every goroutine: through a descriptor of its root.
func SmallDir(t *testing.T) string {
	t.Helper()
	root, err := os.Open(MountExt4(t, Loop(t, Image(t, 16<<20), 512)))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, root.Close()) })
	return fmt.Sprintf("/proc/%d/fd/%d/logs", os.Getpid(), root.Fd())
}
