// Package extent keeps account of blocks: where a log's are, which of them hold
// data, and which are free. It does no I/O, and counts everything in blocks.
package extent

import (
	"slices"
	"sort"
)

// Run is a range of the device's blocks.
type Run struct{ Start, Blocks int64 }

// End returns the first block after the run.
func (r Run) End() int64 { return r.Start + r.Blocks }

// Extent is a run that belongs to a log.
type Extent struct {
	Run
	// Offset is its place in the log.
	Offset int64
	// Written is how many of its first blocks hold the log's data. The rest holds
	// whatever was there before, and reads as zeros.
	Written int64
}

// Split returns the part that holds data, and the part that does not.
func (e Extent) Split() (written, blank Run) {
	return Run{e.Start, e.Written}, Run{e.Start + e.Written, e.Blocks - e.Written}
}

// Chain is a log's extents, in order.
type Chain []Extent

// Blocks returns the log's size.
func (c Chain) Blocks() int64 {
	if len(c) == 0 {
		return 0
	}
	return c[len(c)-1].Offset + c[len(c)-1].Blocks
}

// End returns the device's block after the log's last, or 0.
func (c Chain) End() int64 {
	if len(c) == 0 {
		return 0
	}
	return c[len(c)-1].End()
}

// find returns the index of the extent that has the log's block off, or len(c).
func (c Chain) find(off int64) int {
	return sort.Search(len(c), func(i int) bool { return c[i].Offset+c[i].Blocks > off })
}

// Append adds blocks that read as zeros.
func (c *Chain) Append(r Run) {
	if n := len(*c); n > 0 && c.End() == r.Start {
		(*c)[n-1].Blocks += r.Blocks
		return
	}
	*c = append(*c, Extent{Run: r, Offset: c.Blocks()})
}

// Cut shortens the log, and returns what it cut off.
func (c *Chain) Cut(blocks int64) []Extent {
	i := c.split(blocks)
	cut := slices.Clone((*c)[i:])
	*c = (*c)[:i]
	return cut
}

// split has an extent start at off, unless the log ends before, and returns its index.
func (c *Chain) split(off int64) int {
	i := c.find(off)
	if i == len(*c) || (*c)[i].Offset == off {
		return i
	}
	e := &(*c)[i]
	keep := off - e.Offset
	rest := Extent{Run: Run{e.Start + keep, e.Blocks - keep}, Offset: off, Written: max(e.Written-keep, 0)}
	e.Blocks, e.Written = keep, min(e.Written, keep)
	*c = slices.Insert(*c, i+1, rest)
	return i + 1
}

// Piece is a part of a range of a log.
type Piece struct {
	Run
	// Written says that it holds data.
	Written bool
}

// Pieces returns where a range of the log lies, in order.
func (c Chain) Pieces(off, blocks int64) []Piece {
	var pieces []Piece
	for i, end := c.find(off), off+blocks; off < end; {
		e := c[i]
		skip, stop := off-e.Offset, e.Blocks
		if skip < e.Written {
			stop = e.Written
		}
		n := min(stop-skip, end-off)
		pieces = append(pieces, Piece{Run{e.Start + skip, n}, skip < e.Written})
		if off += n; skip+n == e.Blocks {
			i++
		}
	}
	return pieces
}

// Gap returns how many blocks without data come just before off in its extent.
// Once it is 0, no change of the chain that keeps block off raises it again.
func (c Chain) Gap(off int64) int64 {
	e := c[c.find(off)]
	return max(off-e.Offset-e.Written, 0)
}

// MarkWritten records that a range holds data, and reports whether that is news.
// The chain grows by at most one extent, and only if there is a Gap at off.
func (c *Chain) MarkWritten(off, blocks int64) (changed bool) {
	i, end := c.find(off), off+blocks
	if c.Gap(off) > 0 {
		i = c.split(off)
	}
	for i < len(*c) && (*c)[i].Offset < end {
		e := &(*c)[i]
		if reach := min(end-e.Offset, e.Blocks); reach > e.Written {
			e.Written, changed = reach, true
		}
		if i+1 == len(*c) || e.Written < e.Blocks || e.End() != (*c)[i+1].Start {
			i++
			continue
		}
		// The gap that once split these two has been filled.
		e.Blocks, e.Written = e.Blocks+(*c)[i+1].Blocks, e.Written+(*c)[i+1].Written
		*c, changed = slices.Delete(*c, i+1, i+2), true
	}
	return changed
}
