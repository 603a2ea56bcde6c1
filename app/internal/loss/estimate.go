package loss

import (
	"context"
	"math"
	"math/rand/v2"

	"github.com/ramkeep/ramkeep/core"
)

// Trials end at maxTrials, or at maxSteps once there have been minTrials. A step
// is a node drawn or a set looked at. A limit in seconds would make the result
// depend on the machine.
const (
	minTrials = 1_000
	maxTrials = 200_000
	maxSteps  = 500_000_000
)

// estimate returns the probability that failures nodes, any as likely as any
// other, include a whole set.
//
// Where losses are common, it counts the trials that have one. Where they are
// rare, that would take millions of trials for two digits, so each trial fails a
// random set on purpose, and the other nodes by chance. A failure that loses n
// sets is then drawn n times too often, and so counts as 1/n. The mean of that,
// times the expected number of lost sets, is the probability. This is Karp and
// Luby's estimator for a union.
func estimate(ctx context.Context, all *sets, failures int, progress *Progress) (Result, error) {
	result := Result{Copysets: all.count()}
	if failures < all.size {
		return result, nil
	}
	expected := float64(all.count())
	for i := range all.size {
		expected *= float64(failures-i) / float64(all.nodes-i)
	}
	rare := expected < 1

	random := rand.New(rand.NewPCG(1, 1))
	f := &failure{failed: make([]bool, all.nodes+1)}
	var mean, squares float64 // as in Welford's algorithm
	for steps := 0; result.Trials < maxTrials && (steps < maxSteps || result.Trials < minTrials); {
		if err := context.Cause(ctx); err != nil {
			return Result{}, err
		}
		f.reset()
		limit := 1
		if rare {
			lowest, rest := all.at(random.IntN(all.count()))
			f.add(lowest)
			f.add(rest...)
			limit = math.MaxInt
		}
		for ; len(f.nodes) < failures; steps++ {
			f.add(core.NodeID(1 + random.IntN(all.nodes)))
		}
		lost, looked := all.lost(f, limit)
		steps += looked

		sample := float64(lost)
		if rare {
			sample = expected / float64(lost)
		}
		result.Trials++
		delta := sample - mean
		mean += delta / float64(result.Trials)
		squares += delta * (sample - mean)
		progress.trials.Add(1)
	}
	result.Probability, result.StandardError = mean, math.Sqrt(squares)/float64(result.Trials)
	return result, nil
}

// failure is the nodes that fail in one trial.
type failure struct {
	nodes  []core.NodeID
	failed []bool // by node
}

func (f *failure) add(nodes ...core.NodeID) {
	for _, node := range nodes {
		if !f.failed[node] {
			f.failed[node] = true
			f.nodes = append(f.nodes, node)
		}
	}
}

func (f *failure) hasAll(nodes []core.NodeID) bool {
	for _, node := range nodes {
		if !f.failed[node] {
			return false
		}
	}
	return true
}

func (f *failure) reset() {
	for _, node := range f.nodes {
		f.failed[node] = false
	}
	f.nodes = f.nodes[:0]
}
