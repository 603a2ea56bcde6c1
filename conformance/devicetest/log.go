package devicetest

import (
	"bytes"
	"fmt"
	"math/rand/v2"

	"github.com/ramkeep/ramkeep/conformance/internal/suite"
)

const (
	mib = 1 << 20

	lastWrittenRule = "ReadAt must return what was last written, synced or not"
	zerosRule       = "new space must read as zeros, never as what it held before"
)

func readAtReturnsWhatWasLastWritten(d *device) {
	l := d.create("a", 8)
	for _, span := range [][2]int{{0, 8}, {0, 1}, {7, 1}, {2, 4}, {3, 1}, {3, 1}, {1, 3}} {
		l.write(span[0], span[1])
		l.verify(lastWrittenRule)
	}
	l.sync()
	for first := range l.blocks() {
		l.verifyBlocks(first, 1, lastWrittenRule)
		l.verifyBlocks(first, l.blocks()-first, lastWrittenRule)
	}
}

func longTransfersAreWhole(d *device) {
	// Growing in turns keeps a Device from laying either log out in one piece.
	a, b := d.create("a", 0), d.create("b", 0)
	step := suite.Scaled(mib, mib/4+maxBlock)
	for size := step; size <= 4*step; size += step {
		a.resize(size/d.block + 3)
		b.resize(size / 4 / d.block)
	}
	b.write(0, b.blocks())
	a.write(1, a.blocks()-2)
	a.verify("one ReadAt or WriteAt may span many MiB")
	b.verify("a write must leave other logs alone")
}

func unsyncedWritesOutliveTheirHandle(d *device) {
	l := d.filled("a", 2)
	l.resize(4)
	l.write(1, 2)
	l.close()
	d.wantLog(l, "Close need not sync, but the next handle must see all that this one did")
}

func noMethodKeepsABuffer(d *device) {
	const rule = "no method may keep a buffer after it returns: copy it"
	l := d.filled("a", 4)
	scribble(l.write(0, 1), reused)
	scribble(l.write(1, 2), reused)
	l.verify(rule)
	l.sync()

	for _, span := range [][2]int{{0, 4}, {3, 1}} {
		p := l.read(span[0], span[1])
		scribble(p, reused)
		before := bytes.Clone(p)
		l.verifyBlocks(span[0], span[1], rule)
		l.write(span[0], span[1])
		l.sync()
		if !bytes.Equal(p, before) {
			d.Failf("a buffer changed after its ReadAt had returned: %s", rule)
		}
	}
}

func writeAtDoesNotChangeItsBuffer(d *device) {
	l := d.create("a", 4)
	for _, blocks := range []int{1, 4} {
		if p := l.write(0, blocks); !bytes.Equal(p, l.want[:len(p)]) {
			d.Failf("WriteAt changed its buffer, which the caller may still be using: work on a copy")
		}
	}
}

func resizeSetsTheSize(d *device) {
	l := d.create("a", 0)
	for _, blocks := range []int{0, 1, 5, 5, 2, mib/d.block + 1, 3, 0, 2} {
		kept := min(blocks, l.blocks())
		l.resize(blocks)
		if kept > 0 {
			l.verifyBlocks(0, kept, "Resize must keep all below the smaller of the two sizes")
		}
		if blocks > 0 {
			l.write(0, blocks)
			l.wantSize("WriteAt must not change the size")
		}
	}
}

func newSpaceReadsAsZeros(d *device) {
	blocks := suite.Scaled(mib, mib/4)/d.block + 2
	l := d.create("a", blocks)
	l.verify(zerosRule)
	// A Device may hand out space in units of 1 MiB or less. The first cut frees a
	// unit, and the second only part of one.
	for _, cut := range [][2]int{{blocks, blocks - 3}, {4, 1}, {4, 0}} {
		size, kept := cut[0], cut[1]
		l.resize(size)
		for _, synced := range []bool{false, true} {
			if l.write(size-4, 4); synced {
				l.sync()
			}
			l.resize(kept)
			l.resize(size)
			l.verifyBlocks(size-4, 4, zerosRule)
		}
	}

	l.resize(blocks)
	l.write(0, blocks)
	l.sync()
	l.close()
	d.remove("a")
	for _, name := range []string{"a", "b"} {
		// A Device that only remembers how far a log is written must mind the gap.
		l = d.create(name, blocks)
		l.write(blocks/2, 1)
		l.verify(zerosRule)
		l.sync()
		d.reopen()
		d.wantLog(l, zerosRule)
	}
}

func callsMayRunConcurrently(d *device) {
	const (
		rule   = "calls that touch different blocks of a log may run concurrently"
		rounds = 8
	)
	l := d.create("a", workers*rounds)
	size := int64(len(l.want))
	tasks := []func(){func() {
		for round := range int64(rounds) {
			d.Must(l.handle.Resize(size+(round+1)*mib/4), "Resize during other calls")
		}
		d.Must(l.handle.Resize(size), "Resize during other calls")
	}}
	for worker := range workers {
		tasks = append(tasks, func() {
			for round := range rounds {
				// Neighbouring blocks belong to different goroutines, and the last
				// are written first.
				block := (rounds-1-round)*workers + worker
				l.write(block, 1)
				l.verifyBlocks(block, 1, rule)
				if got := l.handle.Size(); got < size {
					d.Failf("Size returned %d during other calls, though it was never below %d: %s", got, size, rule)
				}
				if round == worker {
					l.sync()
				}
			}
		})
	}
	d.Together(tasks...)
	l.verify(rule)
}

// randomCallsMatchAModel looks for what only some order of calls brings out. The
// order is the same in every run.
func randomCallsMatchAModel(d *device) {
	random := rand.New(rand.NewPCG(1, 0))
	logs := []*log{d.create("a", 0), d.create("b", 0), d.create("c", 0)}
	for step := range suite.Scaled(300, 60) {
		rule := fmt.Sprintf("after %d random calls, the log must hold what they put there", step)
		i := random.IntN(len(logs))
		l := logs[i]
		first := random.IntN(max(l.blocks(), 1))
		blocks := 1 + random.IntN(max(l.blocks()-first, 1))
		switch choice := random.IntN(20); {
		case choice < 4 || l.blocks() == 0:
			l.resize(random.IntN(1 + suite.Scaled(2*mib, mib/4)>>random.IntN(6)/d.block))
		case choice < 11:
			l.write(first, min(blocks, 16))
		case choice < 16:
			l.verifyBlocks(first, min(blocks, 64), rule)
		case choice < 18:
			l.sync()
		case choice < 19:
			l.close()
			logs[i] = d.find(l, rule)
		default:
			l.close()
			d.remove(l.name)
			logs[i] = d.create(l.name, 0)
		}
	}
	for _, l := range logs {
		l.sync()
	}
	d.reopen()
	for _, l := range logs {
		d.wantLog(l, "after random calls, a Sync and a reopen, the log must hold what the calls put there")
	}
}
