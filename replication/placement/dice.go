package placement

import (
	"math/bits"

	"github.com/ramkeep/ramkeep/core"
)

// dice is a SplitMix64 generator. Its whole state is one word, so each question
// can have its own, derived from the seed and what was asked.
type dice uint64

// purpose keeps the dice of unrelated choices apart. The values are part of
// every answer: nodes disagree if they change.
type purpose uint64

const (
	forRotation purpose = iota + 1
	forZone
	forReplacement
	forPermutation
	forGuests
	forStandIn
)

func newDice(seed uint64, p purpose) dice { return dice(seed).with(uint64(p)) }

// with returns other dice for each key.
func (d dice) with(key uint64) dice {
	keyed := dice(d.next() ^ key)
	return dice(keyed.next())
}

// withNodes returns other dice for each set of nodes, whatever their order.
func (d dice) withNodes(nodes []core.NodeID) dice {
	var sum uint64
	for _, node := range nodes {
		sum += uint64(d.with(uint64(node)))
	}
	return d.with(sum)
}

func (d *dice) next() uint64 {
	*d += 0x9e3779b97f4a7c15
	z := uint64(*d)
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return z ^ z>>31
}

// below returns a number from 0 to n-1. Its bias is at most n in 2^64.
func (d *dice) below(n int) int {
	high, _ := bits.Mul64(d.next(), uint64(n))
	return int(high)
}

func (d *dice) shuffle(nodes []core.NodeID) {
	for i := len(nodes) - 1; i > 0; i-- {
		j := d.below(i + 1)
		nodes[i], nodes[j] = nodes[j], nodes[i]
	}
}
