package master

import (
	"context"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/bulk"
	"github.com/ramkeep/ramkeep/core/memstore"
	"github.com/ramkeep/ramkeep/replication/internal/names"
	"github.com/ramkeep/ramkeep/replication/internal/quorum"
)

// A large value is copied and freed outside Master.mu. It lies in a [memstore.Block], which does not change once
// it is filled. The zone's store, the streams to its backups and its readers all hold that one copy. The two
// exceptions keep a call bounded: see maxFills and maxPostponed.
//
// A write of large values takes these steps:
//
//  1. It is checked and admitted by its zones' backups like any other write, so that a refusal costs no copy.
//  2. It waits for the master's turn, which one such write has at a time. That bounds the memory beyond the limit to
//     one write. The turn is never held while waiting for a backup, so a stalled zone does not hold up the others.
//  3. Under the lock it drafts its chunks, and retains the old values that they keep, as APPEND does.
//  4. Without the lock it fills a block for each.
//  5. Under the lock it is checked and drafted again. If the drafts still match the blocks, the whole write applies in
//     this one hold of the lock, so it is as atomic as a small one. Otherwise it goes back to step 4.
//
// While a write has the turn, only small writes can change its names. One that changes a large value leaves it small
// or missing, so step 4 is repeated only for a name that others keep writing small values to.

const (
	// largeWrite is the size from which a write stages even its chunks of smallestBlock bytes.
	largeWrite = 4 << 20
	// maxFills is how often a write fills its blocks without the lock. After that it keeps the lock, so that it ends.
	maxFills = 4
)

// smallestBlock is the length of the shortest chunk that can have a block. Rounding it up to pages wastes a sixteenth.
var smallestBlock = min(16*os.Getpagesize(), memstore.LargeValue)

var errCrowdedOut = fmt.Errorf("%w: large values arrive faster than the backups take them; try again",
	core.ErrUnavailable)

// stage has the blocks of one write. It must be closed after the lock is released.
type stage struct {
	master *Master
	// bytes is the size of the write, and threshold the length from which one of its chunks is staged.
	bytes     int64
	threshold int

	hasTurn bool
	// chunks is keyed by the place in the write's list. It is filled only while the write has the turn.
	chunks map[int]*stagedChunk
	// incomplete says that the last check of the write has found a large chunk without its block.
	incomplete bool
	// outdated has chunks that no longer match their drafts.
	outdated []*stagedChunk
}

// stagedChunk has either the value of a chunk with an ID, or the draft of a named one.
type stagedChunk struct {
	value []byte
	draft names.Draft
	// source has the value that the draft keeps, unless that is a copy. block is nil until it is filled.
	source, block *memstore.Block
}

func (m *Master) newStage(bytes int64) stage {
	s := stage{master: m, bytes: bytes, threshold: memstore.LargeValue}
	if bytes >= largeWrite {
		s.threshold = smallestBlock
	}
	return s
}

// begin is [Master.beginWrite] for a write that may have large chunks. The function choose must also pass those to
// needValues or needDraft. When begin succeeds, each of them has its block.
func (s *stage) begin(ctx context.Context, c *Caller, choose func() error) error {
	m := s.master
	check := func() error {
		s.incomplete = false
		return choose()
	}
	for {
		if err := m.beginWrite(ctx, c, s.bytes, check); err != nil || !s.incomplete {
			return err
		}
		admitted := admission{zones: slices.Clone(m.touched), stagedWrites: m.stagedWrites}
		m.mu.Unlock()
		if err := m.turn.Take(ctx); err != nil {
			return err
		}
		s.hasTurn = true
		if locked, err := s.complete(ctx, admitted, check); locked || err != nil {
			return err
		}
		s.close()
		if time.Since(c.Deadline()) > quorum.Overtime {
			return errCrowdedOut
		}
	}
}

// admission has the zones whose backups have admitted a write, and Master.stagedWrites as it was then.
type admission struct {
	zones        []*Zone
	stagedWrites uint64
}

// holds reports whether the write may go on in the zones that it touches now. Many writes are admitted at the same
// moment when a backup catches up. If all of them went on, their values would pile up in the streams.
func (a admission) holds(m *Master) bool {
	overtaken := m.stagedWrites != a.stagedWrites
	for _, z := range m.touched {
		if overtaken && !z.Group.Open(0) || !slices.Contains(a.zones, z) && !z.Group.Open(m.logs) {
			return false
		}
	}
	return true
}

// complete fills the blocks and takes the lock. If the write must be admitted again, it returns false and no error.
func (s *stage) complete(ctx context.Context, admitted admission, check func() error) (locked bool, err error) {
	m := s.master
	for fills := 0; ; fills++ {
		if err := m.lockAndChoose(s.bytes, check); err != nil {
			return false, err
		}
		if !admitted.holds(m) {
			m.mu.Unlock()
			return false, nil
		}
		admitted.stagedWrites = m.stagedWrites
		if !s.incomplete || fills == maxFills {
			break
		}
		m.mu.Unlock()
		if err := s.fill(); err != nil {
			return false, err
		}
		if err := ctx.Err(); err != nil {
			return false, err
		}
	}
	if s.incomplete {
		if err := s.fill(); err != nil {
			m.mu.Unlock()
			return false, err
		}
	}
	m.stagedWrites++
	return true, nil
}

// needValues notes the values of chunks with IDs.
func (s *stage) needValues(values [][]byte) {
	if s.bytes < int64(s.threshold) {
		return
	}
	for i, value := range values {
		if len(value) >= s.threshold && s.chunks[i] == nil {
			s.add(i, stagedChunk{value: value})
		}
	}
}

// needDraft notes the draft of a large named chunk. source is the block of the name's present chunk, or nil.
func (s *stage) needDraft(i int, draft *names.Draft, source *memstore.Block) {
	if s.blockOfDraft(i, draft) != nil {
		return
	}
	chunk := s.add(i, stagedChunk{draft: *draft})
	switch {
	case chunk == nil, len(draft.Kept) == 0:
	case source != nil:
		source.Retain()
		chunk.source = source
	default:
		chunk.draft.Kept = bulk.Clone(draft.Kept) // A small value may be overwritten or moved.
	}
}

// add returns nil if the write does not have the turn. It must hold no memory while it waits for that.
func (s *stage) add(i int, chunk stagedChunk) *stagedChunk {
	s.incomplete = true
	if !s.hasTurn {
		return nil
	}
	if s.chunks == nil {
		s.chunks = map[int]*stagedChunk{}
	}
	if old := s.chunks[i]; old != nil {
		s.outdated = append(s.outdated, old)
	}
	s.chunks[i] = new(chunk)
	return s.chunks[i]
}

// blockOfValue returns the block for a value that was passed to needValues, or nil if it is small.
func (s *stage) blockOfValue(i int) *memstore.Block {
	if s.chunks == nil || s.chunks[i] == nil {
		return nil
	}
	return s.chunks[i].block
}

// blockOfDraft returns the block that has the chunk of a draft, or nil.
func (s *stage) blockOfDraft(i int, draft *names.Draft) *memstore.Block {
	if s.chunks == nil || s.chunks[i] == nil || !s.chunks[i].draft.Matches(draft, memstore.LargeValue) {
		return nil
	}
	return s.chunks[i].block
}

// fill gives each chunk its block.
func (s *stage) fill() error {
	s.releaseOutdated()
	for _, chunk := range s.chunks {
		if chunk.block != nil {
			continue
		}
		if err := chunk.fill(); err != nil {
			return err
		}
	}
	return nil
}

func (c *stagedChunk) fill() (err error) {
	if c.value != nil {
		if c.block, err = memstore.NewBlock(len(c.value)); err == nil {
			bulk.Copy(c.block.Bytes(), c.value)
		}
		return err
	}
	if c.block, err = memstore.NewBlock(c.draft.Size()); err == nil {
		c.draft.Fill(c.block.Bytes())
	}
	return err
}

func (s *stage) releaseOutdated() {
	for _, chunk := range s.outdated {
		release(chunk.source, chunk.block)
	}
	s.outdated = nil
}

// close releases the blocks, and then the turn. The stage can be used again.
func (s *stage) close() {
	if !s.hasTurn {
		return
	}
	s.releaseOutdated()
	for _, chunk := range s.chunks {
		release(chunk.source, chunk.block)
	}
	s.chunks, s.hasTurn = nil, false
	s.master.turn.Release()
}

// release passes over blocks that are nil.
func release(blocks ...*memstore.Block) {
	for _, block := range blocks {
		if block != nil {
			block.Release()
		}
	}
}
