package bench

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
)

// Workload is a way to pick the chunks to update.
type Workload string

// The paper's four workloads.
const (
	// Sequential goes through all chunks from first to last, over and over.
	Sequential Workload = "sequential"
	// Random picks every chunk as often.
	Random Workload = "random"
	// Zipf ranks the chunks at random, and picks the nth 1/n as often as the first.
	Zipf Workload = "zipf"
	// HotNCold gives a random tenth of the chunks nine tenths of the picks.
	HotNCold Workload = "hotncold"
)

var workloads = []Workload{Sequential, Random, Zipf, HotNCold}

// MarshalText returns the workload's name.
func (w Workload) MarshalText() ([]byte, error) { return []byte(w), nil }

// UnmarshalText accepts the name of a workload.
func (w *Workload) UnmarshalText(text []byte) error {
	if !slices.Contains(workloads, Workload(text)) {
		return errors.New("want sequential, random, zipf or hotncold")
	}
	*w = Workload(text)
	return nil
}

// picker returns a function that draws a chunk, for any workload but Sequential.
func picker(spec Spec) func() int64 {
	random := rand.New(rand.NewPCG(spec.Seed, 0))
	byRank := newPermutation(spec.Chunks, random)
	switch spec.Workload {
	case Zipf:
		rank := zipfRanks(spec.Chunks, random)
		return func() int64 { return byRank.at(rank()) }
	case HotNCold:
		hot := max(spec.Chunks/10, 1)
		return func() int64 {
			if hot == spec.Chunks || random.Float64() < 0.9 {
				return byRank.at(random.Int64N(hot))
			}
			return byRank.at(hot + random.Int64N(spec.Chunks-hot))
		}
	default:
		return func() int64 { return random.Int64N(spec.Chunks) }
	}
}

// zipfRanks returns a function that draws k-1, for k from 1 to n, with a
// probability in proportion to 1/k. [rand.Zipf] cannot do a skew of 1, and the
// paper's table of sums takes eight bytes a chunk.
//
// The floor of (n+1)^uniform is k in proportion to ln(1+1/k). Keeping it with
// probability ln 2 / (k ln(1+1/k)), which falls from 1 towards ln 2, makes that
// exactly 1/k.
func zipfRanks(n int64, random *rand.Rand) func() int64 {
	logEnd := math.Log(float64(n + 1))
	return func() int64 {
		for {
			k := math.Floor(math.Exp(random.Float64() * logEnd))
			if keep := random.Float64(); keep < math.Ln2 || keep*k*math.Log1p(1/k) < math.Ln2 {
				return min(int64(k), n) - 1 // rounding can reach n+1
			}
		}
	}
}
