package bench

import (
	"math/bits"
	"math/rand/v2"
)

// permutation is a pseudo-random order of the numbers below n. It is computed
// and not stored, so it takes no memory and no time to shuffle.
//
// A Feistel network permutes the numbers below a power of four. Applying it
// again until the result is below n permutes those.
type permutation struct {
	n        uint64
	halfBits int
	keys     [4]uint64
}

func newPermutation(n int64, random *rand.Rand) *permutation {
	p := &permutation{n: uint64(n), halfBits: (bits.Len64(uint64(n-1)) + 1) / 2}
	for i := range p.keys {
		p.keys[i] = random.Uint64()
	}
	return p
}

func (p *permutation) at(index int64) int64 {
	mask := uint64(1)<<p.halfBits - 1
	left, right := uint64(index)>>p.halfBits, uint64(index)&mask
	for {
		for _, key := range p.keys {
			left, right = right, left^scramble(scramble(right+key))&mask
		}
		if x := left<<p.halfBits | right; x < p.n {
			return int64(x)
		}
	}
}
