package selection

import (
	"math/rand/v2"
	"time"

	"github.com/ramkeep/ramkeep/core"
)

// Random returns a selector to which every candidate is as likely. The same seed
// gives the same series of picks. It has state, so each log needs its own.
func Random(seed uint64) core.SegmentSelector { return random{rand.New(rand.NewPCG(seed, 0))} }

type random struct{ source *rand.Rand }

func (r random) Select(_ time.Time, candidates []core.SegmentStats) int {
	return r.source.IntN(len(candidates))
}
