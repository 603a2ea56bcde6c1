package secondary

import (
	"cmp"
	"slices"

	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
)

// addAge accounts for entries logged at one time. When the bands run out, the two
// closest merge, which keeps the mean over all bytes exact.
func addAge(ages *format.Ages, added format.Band) {
	if added.Bytes == 0 {
		return
	}
	var room [len(format.Ages{}) + 1]format.Band
	bands := append(room[:0], ages.Bands()...)
	at, _ := slices.BinarySearchFunc(bands, added, func(a, b format.Band) int { return cmp.Compare(a.Written, b.Written) })
	bands = slices.Insert(bands, at, added)
	if len(bands) > len(ages) {
		gap := func(i int) int64 { return bands[i+1].Written - bands[i].Written }
		closest := 0
		for i := range len(bands) - 1 {
			if gap(i) < gap(closest) {
				closest = i
			}
		}
		bands[closest] = merge(bands[closest], bands[closest+1])
		bands = slices.Delete(bands, closest+1, closest+2)
	}
	copy(ages[:], bands)
}

// total merges all bands into one.
func total(ages *format.Ages) format.Band {
	sum := ages[0]
	for _, band := range ages[1:] {
		if band.Bytes > 0 {
			sum = merge(sum, band)
		}
	}
	return sum
}

func merge(a, b format.Band) format.Band {
	share := float64(b.Bytes) / float64(a.Bytes+b.Bytes)
	return format.Band{Bytes: a.Bytes + b.Bytes, Written: a.Written + int64(share*float64(b.Written-a.Written))}
}
