package bench

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

// countPicks returns how often each chunk is picked.
func countPicks(workload Workload, chunks int64, picks int) []float64 {
	counts := make([]float64, chunks)
	pick := picker(Spec{Chunks: chunks, Workload: workload, Seed: 1})
	for range picks {
		counts[pick()]++
	}
	return counts
}

// requireFits is a chi-squared test at four standard deviations.
func requireFits(t *testing.T, counts []float64, expected func(i int) float64) {
	t.Helper()
	var chiSquared float64
	for i, count := range counts {
		chiSquared += (count - expected(i)) * (count - expected(i)) / expected(i)
	}
	freedom := float64(len(counts) - 1)
	require.InDelta(t, freedom, chiSquared, 4*math.Sqrt(2*freedom))
}

func TestRandomPicksEveryChunkAsOften(t *testing.T) {
	requireFits(t, countPicks(Random, 1000, 100_000), func(int) float64 { return 100 })
}

func TestZipfPicksInInverseProportionToRank(t *testing.T) {
	const chunks, picks = 200, 500_000
	var harmonic float64
	for k := range chunks {
		harmonic += 1 / float64(k+1)
	}
	counts := countPicks(Zipf, chunks, picks)
	byRank := newPermutation(chunks, rand.New(rand.NewPCG(1, 0)))
	ranked := make([]float64, chunks)
	for rank := range ranked {
		ranked[rank] = counts[byRank.at(int64(rank))]
	}
	requireFits(t, ranked, func(rank int) float64 { return picks / harmonic / float64(rank+1) })
}

func TestHotTenthGetsNineTenthsOfThePicks(t *testing.T) {
	const chunks, picks = 1000, 200_000
	counts := countPicks(HotNCold, chunks, picks)
	slices.Sort(counts)
	requireFits(t, counts, func(i int) float64 {
		if i < 900 {
			return 0.1 * picks / 900
		}
		return 0.9 * picks / 100
	})
}

func TestPopularChunksAreSpreadOverAllZones(t *testing.T) {
	const chunks, zones, popular = 100_000_000, 100, 50_000
	byRank := newPermutation(chunks, rand.New(rand.NewPCG(1, 0)))
	counts := make([]float64, zones)
	for rank := range int64(popular) {
		counts[byRank.at(rank)/(chunks/zones)]++
	}
	requireFits(t, counts, func(int) float64 { return popular / zones })
}

func TestPermutationHasEveryNumberOnce(t *testing.T) {
	for _, n := range []int64{1, 2, 3, 4, 5, 1000, 4096, 4097} {
		p := newPermutation(n, rand.New(rand.NewPCG(uint64(n), 0)))
		counts := make([]int, n)
		for i := range n {
			counts[p.at(i)]++
		}
		require.Equal(t, slices.Repeat([]int{1}, int(n)), counts)
	}
}
