package chunklog

import (
	"fmt"
	"iter"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/batch"
)

// MaxBatchSize is the most that [Batch.Size] may be: the longest chunk, with
// room to spare.
const MaxBatchSize = core.MaxChunkSize + mib

// Chunk is a chunk as it is logged and recovered.
type Chunk struct {
	_ struct{}

	ID core.ChunkID
	// Flags are stored with the value. The log gives them no meaning.
	Flags uint8
	Value []byte
}

// Batch is a list of puts and deletes for one zone. It holds copies of the
// values. The zero value is empty and ready for use.
//
// A chunk over [core.MaxChunkSize], or one that takes the batch over
// [MaxBatchSize], makes [Batch.Err] and [Log.Append] fail until Reset.
type Batch struct {
	data        []byte
	count, puts int
	err         error
}

// Put adds a write that creates or replaces a chunk.
func (b *Batch) Put(id core.ChunkID, value []byte) { b.PutChunk(Chunk{ID: id, Value: value}) }

// PutChunk is Put with flags.
func (b *Batch) PutChunk(c Chunk) {
	if len(c.Value) > core.MaxChunkSize || len(b.data)+batch.HeaderSize+len(c.Value) > MaxBatchSize {
		b.refuse(c.ID, len(c.Value))
		return
	}
	b.data = batch.AppendPut(b.data, c.ID, c.Flags, c.Value)
	b.count++
	b.puts++
}

// Delete adds the deletion of a chunk, which need not exist.
func (b *Batch) Delete(id core.ChunkID) {
	if len(b.data)+batch.HeaderSize > MaxBatchSize {
		b.refuse(id, 0)
		return
	}
	b.data = batch.AppendDelete(b.data, id)
	b.count++
}

func (b *Batch) refuse(id core.ChunkID, length int) {
	if length > core.MaxChunkSize {
		b.err = fmt.Errorf("chunk %v is %w: it has %d bytes, and the limit is %d", id, core.ErrTooLarge, length, core.MaxChunkSize)
	} else {
		b.err = fmt.Errorf("the batch is %w with chunk %v: split it into batches of at most %d bytes", core.ErrTooLarge, id, MaxBatchSize)
	}
}

// All yields the puts and deletes in order, with true for a put. A value is
// valid until the batch changes.
func (b *Batch) All() iter.Seq2[Chunk, bool] {
	return func(yield func(Chunk, bool) bool) {
		for op := batch.Op(b.data); len(op) > 0; op = op[op.Size():] {
			if !yield(Chunk{ID: op.ID(), Flags: op.Flags(), Value: op.Value()}, !op.IsDelete()) {
				return
			}
		}
	}
}

// Len returns the number of puts and deletes.
func (b *Batch) Len() int { return b.count }

// Size returns the length of [Batch.Bytes].
func (b *Batch) Size() int { return len(b.data) }

// Err returns the reason why something could not be added, if any.
func (b *Batch) Err() error { return b.err }

// Reset empties the batch and keeps its memory.
func (b *Batch) Reset() { *b = Batch{data: b.data[:0]} }

// Bytes returns the batch in the form that [Batch.SetBytes] takes, for sending
// it to another process. It is valid until the batch changes.
func (b *Batch) Bytes() []byte { return b.data }

// AppendPutHeader appends to the [Batch.Bytes] of a batch, or to nil, the start of one more put. The result is a
// batch again once a value of that length follows it. That lets a large value be sent from where it lies.
func AppendPutHeader(encoded []byte, id core.ChunkID, length int) []byte {
	return batch.AppendPutHeader(encoded, id, length)
}

// SetBytes checks data from [Batch.Bytes] and makes it the batch's content,
// without copying it. After an error the batch is empty.
func (b *Batch) SetBytes(data []byte) error {
	*b = Batch{}
	if len(data) > MaxBatchSize {
		return fmt.Errorf("a batch of %d bytes is %w: the limit is %d", len(data), core.ErrTooLarge, MaxBatchSize)
	}
	count, puts, err := batch.Count(data)
	if err != nil {
		return fmt.Errorf("malformed batch: %w", err)
	}
	b.data, b.count, b.puts = data[:len(data):len(data)], count, puts
	return nil
}
