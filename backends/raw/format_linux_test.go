package raw_test

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/ramkeep/ramkeep/backends/internal/testenv"
	"github.com/ramkeep/ramkeep/backends/raw"
	"github.com/ramkeep/ramkeep/conformance/devicetest"
	"github.com/ramkeep/ramkeep/core"
)

// eachTarget runs a test with ways to make a blank image file or loop device.
func eachTarget(t *testing.T, test func(t *testing.T, blank func(t *testing.T, size int64) string)) {
	t.Run("image file", func(t *testing.T) { test(t, testenv.Image) })
	for _, sectorSize := range []int{512, 4096} {
		t.Run(fmt.Sprint("loop device ", sectorSize), func(t *testing.T) {
			test(t, func(t *testing.T, size int64) string { return testenv.Loop(t, testenv.Image(t, size), sectorSize) })
		})
	}
}

func format(t *testing.T, path string) string {
	t.Helper()
	_, err := raw.Format(path, raw.FormatOptions{})
	require.NoError(t, err)
	return path
}

func overwrite(t *testing.T, path string, off int64, with string) {
	t.Helper()
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	require.NoError(t, err)
	_, err = file.WriteAt([]byte(with), off)
	require.NoError(t, errors.Join(err, file.Sync(), file.Close()))
}

func readAll(t *testing.T, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	require.NoError(t, err)
	return content
}

func TestConformance(t *testing.T) {
	t.Parallel()
	eachTarget(t, func(t *testing.T, blank func(*testing.T, int64) string) {
		if testenv.Race && strings.Contains(t.Name(), "loop") {
			t.Skip("once open, a loop device runs the same code as an image file")
		}
		storage := func(size int64) func(*testing.T) devicetest.Storage {
			return func(t *testing.T) devicetest.Storage {
				path := blank(t, size)
				_, err := raw.Format(path, raw.FormatOptions{Force: true}) // It spares reading both ends.
				require.NoError(t, err)
				storage := devicetest.Storage{Open: func() (core.Device, error) { return raw.Open(path) }}
				info, err := os.Stat(path)
				require.NoError(t, err)
				if info.Mode().IsRegular() {
					storage.Remove = func() error { return os.Remove(path) }
				}
				return storage
			}
		}
		devicetest.Run(t, devicetest.Harness{New: storage(66 << 20), NewSmall: storage(5 << 20)})
	})
}

func TestFormatDestroysOnlyWithForce(t *testing.T) {
	const size = 16<<20 + 8<<10 // No multiple of 64 KiB, as few disks are.
	tool := func(name string, args ...string) func(*testing.T, string) {
		return func(t *testing.T, path string) { testenv.Run(t, name, append(args, path)...) }
	}
	mark := func(off int64, magic string) func(*testing.T, string) {
		return func(t *testing.T, path string) { overwrite(t, path, off, magic) }
	}
	for _, c := range []struct {
		want string
		put  func(t *testing.T, path string)
	}{
		{"ext4 file system", tool("mkfs.ext4", "-q")},
		{"swap space", tool("mkswap")},
		{"DOS partition table", mark(510, "\x55\xaa")},
		{"GPT", mark(512, "EFI PART")},
		{"GPT", mark(size-512, "EFI PART")},
		{"XFS", mark(0, "XFSB")},
		{"Btrfs", mark(0x10040, "_BHRfS_M")},
		{"LUKS", mark(0, "LUKS\xba\xbe")},
		{"LVM", mark(512, "LABELONE")},
		{"RAID", mark(4096, "\xfc\x4e\x2b\xa9")},
		{"RAID", mark(size-8<<10, "\xfc\x4e\x2b\xa9")},
		{"RAID", mark(16<<20-64<<10, "\xfc\x4e\x2b\xa9")},
		{"unknown kind", mark(200_000, "?")},
		{"ramkeep store", func(t *testing.T, path string) { format(t, path) }},
		{"ramkeep store", func(t *testing.T, path string) { overwrite(t, format(t, path), 0, "damage") }},
	} {
		t.Run(c.want, func(t *testing.T) {
			path := testenv.Loop(t, testenv.Image(t, size), 512)
			c.put(t, path)
			_, err := raw.Format(path, raw.FormatOptions{})
			require.ErrorIs(t, err, raw.ErrNotBlank)
			require.ErrorContains(t, err, c.want)

			_, err = raw.Format(path, raw.FormatOptions{Force: true})
			require.NoError(t, err)
			overwrite(t, path, 0, string(make([]byte, 2*block)))
			overwrite(t, path, 16<<20-64<<10, string(make([]byte, block)))
			_, err = raw.Format(path, raw.FormatOptions{})
			require.ErrorContains(t, err, "unknown kind", "the old mark is gone, and only the second root is left")
		})
	}
}

func TestMountedTargetIsRefusedEvenWithForce(t *testing.T) {
	image := testenv.Image(t, 16<<20)
	device := testenv.Loop(t, image, 512)
	file := filepath.Join(testenv.MountExt4(t, device), "file")
	require.NoError(t, os.WriteFile(file, []byte("kept"), 0o600))
	for path, want := range map[string]string{device: "mounted", image: "attached to " + device} {
		_, err := raw.Format(path, raw.FormatOptions{Force: true})
		require.ErrorIs(t, err, core.ErrLocked)
		require.ErrorContains(t, err, want)
	}
	require.Equal(t, "kept", string(readAll(t, file)))
}

func TestOpenStoreKeepsAllOthersOut(t *testing.T) {
	eachTarget(t, func(t *testing.T, blank func(*testing.T, int64) string) {
		path := format(t, blank(t, raw.MinSize))
		d, err := raw.Open(path)
		require.NoError(t, err)
		_, errOpen := raw.Open(path)
		_, errReadOnly := raw.OpenReadOnly(path)
		_, errFormat := raw.Format(path, raw.FormatOptions{Force: true})
		for _, err := range []error{errOpen, errReadOnly, errFormat} {
			require.ErrorIs(t, err, core.ErrLocked)
			require.ErrorContains(t, err, "choose another")
		}
		require.NoError(t, d.Close())
	})
}

func TestReadOnlyStoreIsNeitherChangedNorRepaired(t *testing.T) {
	eachTarget(t, func(t *testing.T, blank func(*testing.T, int64) string) {
		path := format(t, blank(t, raw.MinSize))
		d, err := raw.Open(path)
		require.NoError(t, err)
		log := create(t, d, "x", 1)
		write(t, log, 0, 7)
		require.NoError(t, errors.Join(log.Close(), d.Close()))
		overwrite(t, path, pages0, "damage")
		before := readAll(t, path)

		d, err = raw.OpenReadOnly(path)
		require.NoError(t, err)
		require.Len(t, d.Damage(), 1)
		require.Equal(t, map[string][]byte{"x": blocks(7)}, contents(t, d))
		log, err = d.Open("x")
		require.NoError(t, err)
		_, errCreate := d.Create("y")
		_, errWrite := log.WriteAt(blocks(8), 0)
		for i, err := range []error{errCreate, errWrite, log.Resize(0), log.Sync(), d.Remove("x")} {
			require.ErrorIs(t, err, fs.ErrPermission, "call %d", i)
		}
		_, err = raw.Open(path)
		require.ErrorIs(t, err, core.ErrLocked)
		require.NoError(t, errors.Join(log.Close(), d.Close()))
		require.Equal(t, before, readAll(t, path))
	})
}

func TestImageIsAllocatedWholeOrNotAtAllAndReadsOnAReadOnlyMount(t *testing.T) {
	dir := testenv.MountExt4(t, testenv.Loop(t, testenv.Image(t, 16<<20), 512))
	path := filepath.Join(dir, "logs.img")
	_, err := raw.Format(path, raw.FormatOptions{Size: 32 << 20})
	require.ErrorIs(t, err, core.ErrNoSpace)
	require.NoFileExists(t, path)

	_, err = raw.Format(path, raw.FormatOptions{Size: 4 << 20})
	require.NoError(t, err)
	var stat unix.Stat_t
	require.NoError(t, unix.Stat(path, &stat))
	require.GreaterOrEqual(t, stat.Blocks*512, int64(4<<20))

	require.NoError(t, unix.Mount("", dir, "", unix.MS_REMOUNT|unix.MS_RDONLY, ""))
	d, err := raw.OpenReadOnly(path)
	require.NoError(t, err)
	require.NoError(t, d.Close())
}

func TestImageWithoutDirectIONamesCauseAndFix(t *testing.T) {
	_, err := raw.Format(filepath.Join(testenv.Mount(t, "ramfs", ""), "logs.img"), raw.FormatOptions{Size: raw.MinSize})
	require.ErrorContains(t, err, "O_DIRECT")
	require.ErrorContains(t, err, "buffered")
}

func TestBlockSizeIsAskedOfTheKernel(t *testing.T) {
	const large = 16 << 10
	d, err := raw.Open(format(t, testenv.Loop(t, testenv.Image(t, raw.MinSize), large)))
	require.NoError(t, err)
	require.Equal(t, large, d.BlockSize())
	require.NoError(t, d.Close())

	_, err = raw.Open(testenv.Loop(t, format(t, testenv.Image(t, raw.MinSize)), large))
	require.ErrorContains(t, err, "this device needs 16384")
}

func TestBlockDeviceTakesNoSize(t *testing.T) {
	device := testenv.Loop(t, testenv.Image(t, raw.MinSize), 512)
	_, err := raw.Format(device, raw.FormatOptions{Size: raw.MinSize})
	require.ErrorContains(t, err, "used whole")
	_, err = raw.Open(device)
	require.ErrorIs(t, err, raw.ErrNotFormatted)
}

func TestEnlargedStoreWithoutItsStartIsNotBlank(t *testing.T) {
	path := format(t, testenv.Image(t, 4<<20))
	require.NoError(t, os.Truncate(path, 8<<20))
	overwrite(t, path, 0, string(make([]byte, 1<<20)))
	_, err := raw.Format(path, raw.FormatOptions{})
	require.ErrorIs(t, err, raw.ErrNotBlank)
	require.ErrorContains(t, err, "ramkeep store")

	_, err = raw.Format(path, raw.FormatOptions{Force: true})
	require.NoError(t, err)
	overwrite(t, path, 0, string(make([]byte, block)))
	overwrite(t, path, 8<<20-64<<10, string(make([]byte, block)))
	_, err = raw.Open(path)
	require.ErrorIs(t, err, raw.ErrNotFormatted, "the old store's header is gone")
}

func TestSparseImageIsReservedWhenOpenedForWriting(t *testing.T) {
	const size = 8 << 20
	dir := testenv.MountExt4(t, testenv.Loop(t, testenv.Image(t, 16<<20), 512))
	path, filler := filepath.Join(dir, "logs.img"), filepath.Join(dir, "filler")
	_, err := raw.Format(path, raw.FormatOptions{Size: size})
	require.NoError(t, err)
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	require.NoError(t, err)
	err = unix.Fallocate(int(file.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, 1<<20, size-2<<20)
	require.NoError(t, errors.Join(err, file.Sync(), file.Close(), os.WriteFile(filler, make([]byte, 7<<20), 0o600)))

	d, err := raw.OpenReadOnly(path)
	require.NoError(t, err)
	require.NoError(t, d.Close())
	_, err = raw.Open(path)
	require.ErrorIs(t, err, core.ErrNoSpace)
	require.ErrorContains(t, err, "make room")

	require.NoError(t, os.Remove(filler))
	d, err = raw.Open(path)
	require.NoError(t, err)
	require.NoError(t, d.Close())
	var stat unix.Stat_t
	require.NoError(t, unix.Stat(path, &stat))
	require.GreaterOrEqual(t, stat.Blocks*512, int64(size))
}
