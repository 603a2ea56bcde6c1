package replica

import (
	"cmp"
	"encoding/binary"
	"errors"
	"runtime"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/bulk"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

const (
	// bucketSize is how many neighbouring IDs share a sum.
	bucketSize = 256
	pairSize   = 16
)

// Run is IDs whose chunks a replica must be sent.
type Run struct {
	core.Range
	// Sweep says that the replica may have chunks there that the owner has not.
	Sweep bool
}

// Digest sums up a zone's chunks, in whatever order they come, so that a replica
// needs only the buckets in which it differs. The zero value is empty.
type Digest struct {
	sums map[core.ChunkID]uint64 // By the bucket's first ID.
	// The sum of the last bucket used is not in the map yet.
	bucket core.ChunkID
	sum    uint64
}

// Add counts a chunk in.
func (d *Digest) Add(c chunklog.Chunk) {
	if bucket := c.ID &^ (bucketSize - 1); bucket != d.bucket {
		d.settle()
		d.bucket = bucket
	}
	// A sum forgets the order, so the ID must be mixed in well before.
	d.sum += mix(hash(c.Value) ^ mix(uint64(c.ID)<<8|uint64(c.Flags)))
}

// hash takes a long value in steps, since the runtime cannot interrupt one call of xxhash.
func hash(value []byte) uint64 {
	if len(value) <= bulk.Step {
		return xxhash.Sum64(value)
	}
	state := xxhash.New()
	for piece := range slices.Chunk(value, bulk.Step) {
		_, _ = state.Write(piece) // It never fails.
		runtime.Gosched()
	}
	return state.Sum64()
}

// mix is a bijection in which each bit of the input affects all of the output.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

func (d *Digest) settle() {
	if d.sums == nil {
		d.sums = map[core.ChunkID]uint64{}
	}
	if d.sum != 0 {
		d.sums[d.bucket] += d.sum
		d.sum = 0
	}
}

// Bytes returns the digest as pairs of a bucket and its sum.
func (d *Digest) Bytes() []byte {
	d.settle()
	body := make([]byte, 0, pairSize*len(d.sums))
	for bucket, sum := range d.sums {
		body = binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(body, uint64(bucket)), sum)
	}
	return body
}

// ParseDigest reads what [Digest.Bytes] wrote.
func ParseDigest(body []byte) (*Digest, error) {
	if len(body)%pairSize != 0 {
		return nil, errors.New("malformed digest")
	}
	d := &Digest{sums: make(map[core.ChunkID]uint64, len(body)/pairSize)}
	for pair := range slices.Chunk(body, pairSize) {
		d.sums[core.ChunkID(binary.LittleEndian.Uint64(pair))&^(bucketSize-1)] = binary.LittleEndian.Uint64(pair[8:])
	}
	return d, nil
}

// Differences returns, in order, where a replica differs from the owner's digest.
func (d *Digest) Differences(replica *Digest) []Run {
	d.settle()
	replica.settle()
	var runs []Run
	differs := func(bucket core.ChunkID, sweep bool) {
		runs = append(runs, Run{Range: core.Range{First: bucket, Last: bucket + bucketSize - 1}, Sweep: sweep})
	}
	for bucket := range d.sums {
		if _, has := replica.sums[bucket]; !has {
			differs(bucket, false)
		}
	}
	for bucket, sum := range replica.sums {
		if d.sums[bucket] != sum {
			differs(bucket, true)
		}
	}
	slices.SortFunc(runs, func(a, b Run) int { return cmp.Compare(a.First, b.First) })
	return runs
}
