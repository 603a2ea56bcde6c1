// Package signature recognizes what a device holds by the marks that its owners
// leave near its two ends.
package signature

import (
	"bytes"
	"slices"

	"github.com/ramkeep/ramkeep/backends/raw/internal/layout"
)

// Reach is how far from either end marks are looked for.
const Reach = 1 << 20

// HeadMarks is how far from the start the marks of [Foreign] lie.
const HeadMarks = 128 << 10

const (
	raidMagic = "\xfc\x4e\x2b\xa9"
	raid      = "a member of a RAID array"
	store     = "a ramkeep store"
	gpt       = "a GPT partition table"
)

// marks has the short ones last, since they also appear in and beside the others.
var marks = []struct {
	what, magic string
	offsets     []int
}{
	{store, layout.HeaderMagic, []int{0}},
	{"a LUKS volume", "LUKS\xba\xbe", []int{0}},
	{"an LVM physical volume", "LABELONE", []int{0, 512, 1024, 1536}},
	{raid, raidMagic, []int{0, 4096}},
	{"swap space", "SWAPSPACE2", []int{4<<10 - 10, 8<<10 - 10, 16<<10 - 10, 64<<10 - 10}},
	{gpt, "EFI PART", []int{512, 4096}},
	{"an XFS file system", "XFSB", []int{0}},
	{"a Btrfs file system", "_BHRfS_M", []int{64<<10 + 64}},
	{"an F2FS file system", "\x10\x20\xf5\xf2", []int{1024}},
	{"an NTFS file system", "NTFS    ", []int{3}},
	{"an exFAT file system", "EXFAT   ", []int{3}},
	{"a FAT file system", "FAT32   ", []int{82}},
	{"a FAT file system", "FAT1", []int{54}},
	{"an ISO 9660 file system", "CD001", []int{32<<10 + 1}},
	{"a SquashFS file system", "hsqs", []int{0}},
	{"an ext2, ext3 or ext4 file system", "\x53\xef", []int{1080}},
	{"a DOS partition table or boot sector", "\x55\xaa", []int{510}},
}

func has(p []byte, at int, magic string) bool {
	return at >= 0 && at < len(p) && bytes.HasPrefix(p[at:], []byte(magic))
}

// Foreign names what another program has put at the start of a device, or
// returns "".
func Foreign(head []byte) string { return find(head, store) }

func find(head []byte, except string) string {
	for _, m := range marks {
		if m.what != except && slices.ContainsFunc(m.offsets, func(at int) bool { return has(head, at, m.magic) }) {
			return m.what
		}
	}
	return ""
}

// Describe names what a device holds, or returns "" if both its ends are zeros.
// No list of marks is complete, so all else counts as data. The tail starts at a
// multiple of 64 KiB.
func Describe(head, tail []byte) string {
	if what := find(head, ""); what != "" {
		return what
	}
	const sector, page = 512, 4096
	lastGrain := len(tail)&^(layout.Grain-1) - layout.Grain
	switch {
	case has(tail, lastGrain, layout.HeaderMagic):
		return store
	case has(tail, lastGrain, raidMagic), has(tail, (len(tail)-2*page)&^(page-1), raidMagic): // Metadata 0.90 and 1.0.
		return raid
	case has(tail, len(tail)-sector, "EFI PART"), has(tail, len(tail)-page, "EFI PART"):
		return gpt
	case !allZeros(head) || !allZeros(tail):
		return "data of an unknown kind"
	}
	return ""
}

func allZeros(p []byte) bool { return bytes.Count(p, []byte{0}) == len(p) }
