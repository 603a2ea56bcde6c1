package extent

import (
	"cmp"
	"fmt"
	"slices"
)

// Free is the blocks that no log has. It is never stored, but follows from the
// index, so no crash can leak space.
type Free struct {
	runs   []Run // Sorted, and never adjacent.
	blocks int64
}

// FreeAround returns the blocks of all that are not taken. It fails if a taken
// run overlaps another or lies outside. It sorts taken.
func FreeAround(all Run, taken []Run) (*Free, error) {
	slices.SortFunc(taken, byStart)
	f, next := new(Free), all.Start
	for _, r := range taken {
		if r.Start < next || r.End() > all.End() {
			return nil, fmt.Errorf("blocks %d to %d overlap another extent or lie outside the data", r.Start, r.End()-1)
		}
		f.Give(Run{next, r.Start - next})
		next = r.End()
	}
	f.Give(Run{next, all.End() - next})
	return f, nil
}

func byStart(a, b Run) int { return cmp.Compare(a.Start, b.Start) }

// Blocks returns the number of free blocks.
func (f *Free) Blocks() int64 { return f.blocks }

// Give adds a run, which may be empty.
func (f *Free) Give(r Run) {
	if r.Blocks == 0 {
		return
	}
	f.blocks += r.Blocks
	from, _ := slices.BinarySearchFunc(f.runs, r, byStart)
	to := from
	if to < len(f.runs) && f.runs[to].Start == r.End() {
		r.Blocks += f.runs[to].Blocks
		to++
	}
	if from > 0 && f.runs[from-1].End() == r.Start {
		from--
		r = Run{f.runs[from].Start, f.runs[from].Blocks + r.Blocks}
	}
	f.runs = slices.Replace(f.runs, from, to, r)
}

// Take removes blocks, which must be there, in as few runs as it can. It prefers
// those that start at next, since they lengthen an extent and need no new one.
// Otherwise the tightest fit keeps small logs out of the large runs.
func (f *Free) Take(blocks, next int64) []Run {
	if i, found := slices.BinarySearchFunc(f.runs, Run{Start: next}, byStart); found && f.runs[i].Blocks >= blocks {
		return []Run{f.takeFrom(i, blocks)}
	}
	best := -1
	for i, r := range f.runs {
		if r.Blocks >= blocks && (best < 0 || r.Blocks < f.runs[best].Blocks) {
			best = i
		}
	}
	if best >= 0 {
		return []Run{f.takeFrom(best, blocks)}
	}

	var taken []Run
	largestFirst := slices.SortedStableFunc(slices.Values(f.runs), func(a, b Run) int { return cmp.Compare(b.Blocks, a.Blocks) })
	for ; blocks > 0; largestFirst = largestFirst[1:] {
		i, _ := slices.BinarySearchFunc(f.runs, largestFirst[0], byStart)
		r := f.takeFrom(i, min(blocks, f.runs[i].Blocks))
		taken, blocks = append(taken, r), blocks-r.Blocks
	}
	return taken
}

func (f *Free) takeFrom(i int, blocks int64) Run {
	r := f.runs[i]
	f.blocks -= blocks
	if f.runs[i] = (Run{r.Start + blocks, r.Blocks - blocks}); r.Blocks == blocks {
		f.runs = slices.Delete(f.runs, i, i+1)
	}
	return Run{r.Start, blocks}
}
