package raw_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/internal/contract"
	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/backends/raw"
	"github.com/ramkeep/ramkeep/core"
)

// Where docs/backends.md puts the parts of a store of 2 MiB, whose index has two pages.
// The roots and pages are those of pair A, which has a store's first update.
const (
	storeSize = 2 << 20
	copySize  = 3 * block
	header0   = 0
	root0     = block
	pages0    = 2 * block
	header1   = storeSize - 64<<10
	root1     = header1 - 2*copySize
	pages1    = root1 + block
)

// filledDisk returns a closed store that uses both pages of its index, and its logs.
func filledDisk(t *testing.T) (*memory.Device, map[string][]byte) {
	t.Helper()
	disk := newDisk(t, storeSize, block)
	d := mustOpen(t, disk)
	for i := range 35 {
		log := create(t, d, fmt.Sprint("log-", i), 2)
		write(t, log, 1, byte(i+1))
		require.NoError(t, log.Close())
	}
	logs := contents(t, d)
	require.NoError(t, d.Close())
	return disk, logs
}

// damaged returns a copy of a disk with its image edited.
func damaged(t *testing.T, disk *memory.Device, edit func(image []byte)) *memory.Device {
	t.Helper()
	disk = disk.Clone()
	image, err := disk.Open("image")
	require.NoError(t, err)
	p := contract.AlignedBuffer(int(image.Size()))
	_, err = image.ReadAt(p, 0)
	require.NoError(t, err)
	edit(p)
	_, err = image.WriteAt(p, 0)
	require.NoError(t, errors.Join(err, image.Sync(), image.Close()))
	return disk
}

func flip(offsets ...int) func([]byte) {
	return func(image []byte) {
		for _, at := range offsets {
			image[at] ^= 4
		}
	}
}

func zero(blocks ...int) func([]byte) {
	return func(image []byte) {
		for _, at := range blocks {
			clear(image[at:][:block])
		}
	}
}

func TestDamageThatTheOtherCopyMakesUpForIsRepaired(t *testing.T) {
	disk, want := filledDisk(t)
	for name, edit := range map[string]func([]byte){
		"first magic":             flip(header0),
		"first version":           flip(header0 + 8),
		"second header":           flip(header1 + 17),
		"first root":              flip(root0 + 8),
		"second root":             flip(root1 + 24),
		"an entry":                flip(pages0 + 30),
		"a free entry":            flip(pages1 + 2*block - 1),
		"a page of zeros":         zero(pages0 + block),
		"all at the start":        func(image []byte) { clear(image[:root0+2*copySize]) },
		"all at the end":          func(image []byte) { clear(image[root1:]) },
		"different entries":       flip(pages0+6, pages1+64+6),
		"a root and other's page": zero(root0, pages1),
		"the older pair":          flip(pages0+copySize, root1+copySize),
		"a misdirected write":     func(image []byte) { copy(image[pages0:][:block], image[pages0+block:]) },
	} {
		t.Run(name, func(t *testing.T) {
			disk := damaged(t, disk, edit)
			d := mustOpen(t, disk)
			require.NotEmpty(t, d.Damage())
			require.Equal(t, want, contents(t, d))
			require.Empty(t, mustOpen(t, disk.Crash(1)).Damage(), "the repair is durable")
		})
	}
}

func TestDamageToBothCopiesIsNeverAnEmptyStoreOrAMissingLog(t *testing.T) {
	disk, _ := filledDisk(t)
	for name, edit := range map[string]func([]byte){
		"headers flipped":        flip(header0+16, header1+16),
		"headers of zeros":       zero(header0, header1),
		"roots of zeros":         zero(root0, root1),
		"the same entry":         flip(pages0+64, pages1+64+40),
		"the same page":          zero(pages0+block, pages1+block),
		"only a partition table": func(image []byte) { copy(image[510:], "\x55\xaa") },
		"overwritten by ext4":    func(image []byte) { zero(header0)(image); copy(image[1080:], "\x53\xef") },
	} {
		t.Run(name, func(t *testing.T) {
			disk := damaged(t, disk, edit)
			calls := count(disk)
			_, err := openOn(disk)
			require.ErrorAs(t, err, new(*core.DamageError))
			require.Zero(t, calls[memory.Write])
		})
	}
}

func TestCopyThatMissedAnUpdateDoesNotUndoIt(t *testing.T) {
	disk, want := filledDisk(t)
	var old []byte
	damaged(t, disk, func(image []byte) { old = image })
	d := mustOpen(t, disk)
	require.NoError(t, create(t, d, "late", 1).Sync())
	want["late"] = blocks(0)

	for _, at := range []int{root0, root1} {
		disk := damaged(t, disk, func(image []byte) { copy(image[at:][:2*copySize], old[at:]) })
		require.Equal(t, want, contents(t, mustOpen(t, disk)))
	}
}

func TestPowerLossAndDamageAtOneEndLoseNothingThatWasSynced(t *testing.T) {
	disk, _ := filledDisk(t)
	d := mustOpen(t, disk)
	log, synced := create(t, d, "x", 3), 0
	require.NoError(t, log.Sync())
	seed := uint64(0)
	cutAndDamage := func(memory.Call) error {
		for _, end := range []int{root0, root1} {
			for _, harm := range [][]int{{0}, {2}, {3}, {5}, {0, 1, 2, 3, 4, 5}} {
				seed++
				crashed := disk.Crash(seed)
				image, err := crashed.Open("image")
				require.NoError(t, err)
				for _, n := range harm {
					write(t, image, end/block+n, 0)
				}
				after, err := raw.OpenImage(image)
				require.NoError(t, err, "seed %d", seed)
				require.NotEmpty(t, after.Damage())
				found, err := after.Open("x")
				require.NoError(t, err)
				got := blocks(9, 9, 9)
				_, err = found.ReadAt(got, 0)
				require.NoError(t, err)
				require.Equal(t, blocks(1, 2, 3)[:synced*block], got[:synced*block], "seed %d", seed)
			}
		}
		return nil
	}
	disk.Intercept(cutAndDamage)
	for ; synced < 3; synced++ {
		write(t, log, synced, byte(synced+1))
		require.NoError(t, log.Sync())
	}
	require.NoError(t, cutAndDamage(memory.Call{}))
}

func TestPowerLossAndDamageNeverShowsAnotherLogsData(t *testing.T) {
	disk := newDisk(t, storeSize, block)
	d := mustOpen(t, disk)
	giver, heir := create(t, d, "giver", 1), create(t, d, "heir", 0)
	write(t, giver, 0, 1)
	require.NoError(t, errors.Join(giver.Sync(), giver.Resize(0), giver.Sync(), heir.Resize(block)))
	write(t, heir, 0, 2)
	for seed := range uint64(16) {
		disk := disk.Crash(seed)
		image, err := disk.Open("image")
		require.NoError(t, err)
		write(t, image, root0/block, 0)
		require.NoError(t, image.Close())
		require.Empty(t, contents(t, mustOpen(t, disk))["giver"])
	}
}

func TestUnreadableBlockIsDamageLikeAnyOther(t *testing.T) {
	disk, want := filledDisk(t)
	badSector := errors.New("bad sector")
	withBad := func(offsets ...int64) *memory.Device {
		disk := disk.Clone()
		disk.Intercept(func(call memory.Call) error {
			for _, at := range offsets {
				if call.Op == memory.Read && call.Offset <= at && at < call.Offset+call.Length {
					return badSector
				}
			}
			return nil
		})
		return disk
	}
	d := mustOpen(t, withBad(header0, pages0, pages1+block))
	require.Len(t, d.Damage(), 3)
	require.Equal(t, want, contents(t, d))

	_, err := openOn(withBad(header0, root0, header1))
	require.ErrorIs(t, err, badSector)
	require.NotErrorIs(t, err, raw.ErrNotFormatted)
}

func TestImageMayGrowButNotShrink(t *testing.T) {
	disk, want := filledDisk(t)
	resized := func(size int64) *memory.Device {
		disk := disk.Clone()
		image, err := disk.Open("image")
		require.NoError(t, err)
		require.NoError(t, errors.Join(image.Resize(size), image.Close()))
		return disk
	}
	require.Equal(t, want, contents(t, mustOpen(t, resized(2*storeSize))))
	for _, size := range []int64{storeSize - block, block} {
		_, err := openOn(resized(size))
		require.ErrorAs(t, err, new(*core.DamageError))
	}
	_, err := openOn(damaged(t, disk, func(image []byte) { clear(image) }))
	require.ErrorIs(t, err, raw.ErrNotFormatted)
}

func TestEnlargedStoreIsFoundWithoutItsFirstHeader(t *testing.T) {
	for name, c := range map[string]struct {
		size   int64
		opened bool
	}{
		"at a round size":                     {size: 70 << 20},
		"at any size once it has been opened": {size: 70<<20 + 64<<10, opened: true},
	} {
		t.Run(name, func(t *testing.T) {
			disk := newDisk(t, c.size, block)
			onImage := func(change func(core.Log)) {
				image, err := disk.Open("image")
				require.NoError(t, err)
				change(image)
				require.NoError(t, image.Close())
			}
			d := mustOpen(t, disk)
			// The first log keeps the data of the second out of the first MiB.
			first, log := create(t, d, "first", 1<<20/block), create(t, d, "x", 1)
			write(t, log, 0, 7)
			require.NoError(t, errors.Join(first.Close(), log.Close(), d.Remove("first"), d.Close()))
			onImage(func(image core.Log) { require.NoError(t, image.Resize(100<<20)) })
			if c.opened {
				require.NoError(t, mustOpen(t, disk).Close())
			}
			onImage(func(image core.Log) { write(t, image, 0, make([]byte, 1<<20/block)...) })
			require.Equal(t, map[string][]byte{"x": blocks(7)}, contents(t, mustOpen(t, disk)))
		})
	}
}

func TestFormatImageErasesOldSignatures(t *testing.T) {
	disk := damaged(t, newDisk(t, 8<<20, block), func(image []byte) { copy(image[0x10040:], "_BHRfS_M") })
	image, err := disk.Open("image")
	require.NoError(t, err)
	require.NoError(t, errors.Join(raw.FormatImage(image, block), image.Close()))
	require.Empty(t, mustOpen(t, disk).Damage())
}

func TestNewerFormatIsRefusedWithTheReason(t *testing.T) {
	disk, _ := filledDisk(t)
	_, err := openOn(damaged(t, disk, func(image []byte) {
		image[8] = 2
		binary.LittleEndian.PutUint32(image[60:], crc32.Checksum(image[:60], crc32.MakeTable(crc32.Castagnoli)))
	}))
	require.ErrorContains(t, err, "format version 2")
	require.ErrorContains(t, err, "upgrade")
	require.NotErrorAs(t, err, new(*core.DamageError))
}
