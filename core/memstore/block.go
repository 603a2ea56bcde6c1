package memstore

import (
	"fmt"
	"sync/atomic"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/internal/offheap"
)

// Block is the memory of one large value, outside the Go heap. It lets a program do all the slow work on such a value
// without the lock that guards its [Store]: fill a new Block and give it to [Store.PutBlock], or retain the one from
// [Store.Block] and read it later.
//
// A Block counts its holders, and the last [Block.Release] gives its RAM back to the system. Any goroutine may retain
// and release it. Its bytes must not be changed once it has a second holder.
type Block struct {
	value   []byte // Its capacity is the memory that it takes.
	holders atomic.Int64
}

// NewBlock returns a Block of length zeros, which the caller holds. A page of it takes RAM only once it is written to.
// The length must be positive. It fails with [core.ErrNoMemory] if the system has no memory.
func NewBlock(length int) (*Block, error) {
	if length <= 0 {
		return nil, fmt.Errorf("a block cannot have %d bytes: it needs at least 1", length)
	}
	b, err := newBlock(offheap.Alloc, length)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", core.ErrNoMemory, err)
	}
	return b, nil
}

func newBlock(alloc allocFunc, length int) (*Block, error) {
	mem, err := alloc(length)
	if err != nil {
		return nil, err
	}
	b := &Block{value: mem}
	b.holders.Store(1)
	return b, nil
}

// Bytes returns the value. It must not be touched once the caller has stopped holding the Block.
func (b *Block) Bytes() []byte { return b.value[:len(b.value):len(b.value)] }

// Retain adds a holder, who must call Release. Someone must hold the Block during the call.
func (b *Block) Retain() {
	if b.holders.Add(1) <= 1 {
		panic("memstore: a block was retained after its last release")
	}
}

// Release ends one hold. For the last one, it takes time in proportion to the length.
func (b *Block) Release() {
	switch holders := b.holders.Add(-1); {
	case holders == 0:
		offheap.Free(b.value)
		b.value = nil
	case holders < 0:
		panic("memstore: a block was released more often than it was retained")
	}
}
