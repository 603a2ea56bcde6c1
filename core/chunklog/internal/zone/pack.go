package zone

import (
	"math"

	"github.com/ramkeep/ramkeep/core/chunklog/internal/batch"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/writebuffer"
)

// Write turns records of the write buffer, with size bytes in all, into entries
// and writes them straight to the secondary log.
func (z *Zone) Write(records []writebuffer.Record, size int) {
	p := z.newPacker(nil, 0)
	p.left = size
	for i, record := range records {
		p.fetch(records, i)
		p.pack(record)
		if z.epochFull(len(p.out)) {
			p.endWrite()
			z.turnEpoch()
		}
	}
	p.endWrite()
	z.Log.Secure()
	z.logged.Store(z.Log.End())
}

// Encode turns records of the write buffer, none of them a part, into entries
// and appends them to dst. The caller must pass those to Buffer next.
func (z *Zone) Encode(dst []byte, records []writebuffer.Record) []byte {
	p := z.newPacker(dst, math.MaxInt)
	for i, record := range records {
		p.fetch(records, i)
		p.pack(record)
	}
	return p.out
}

// Buffer adds entries to the secondary log buffer, which is written once it
// holds threshold bytes.
func (z *Zone) Buffer(entries []byte, threshold int) {
	z.Log.Buffer(entries, threshold)
	z.logged.Store(z.Log.End())
	if z.epochFull(0) {
		z.turnEpoch()
	}
}

// packer versions and encodes entries. This is the loop that every chunk goes
// through: it takes no lock and allocates nothing.
type packer struct {
	zone    *Zone
	encoder format.Encoder
	entry   format.Entry
	out     []byte
	// limit is how long out may get before it must be written as a frame.
	limit int
	// left is the size of the records still to pack. Their entries are mostly a
	// little shorter, which makes it a good guess at the room that they need.
	left    int
	fetched byte // Keeps the fetching from being optimized away.
}

func (z *Zone) newPacker(out []byte, limit int) packer {
	z.epoch.buffer.AllowMapping()
	p := packer{zone: z, encoder: format.NewEncoder(z.ID, z.env.Checksums), out: out, limit: limit}
	if z.env.Timestamps {
		p.entry.Time = uint32(z.env.Now().Unix())
	}
	return p
}

// fetch brings the next few records and their versions into the cache now and then. The records
// of a zone lie far apart in the write buffer, and their misses would else come one by one.
func (p *packer) fetch(records []writebuffer.Record, from int) {
	const group, cacheLine, most = 16, 64, 1024
	if from%group != 0 {
		return
	}
	records = records[from:min(from+group, len(records))]
	var sum byte
	for _, record := range records {
		for i := 0; i < min(len(record.Body), most); i += cacheLine {
			sum += record.Body[i]
		}
	}
	p.fetched += sum
	for _, record := range records {
		p.zone.epoch.buffer.Fetch(batch.Op(record.Body).ID())
	}
}

func (p *packer) pack(record writebuffer.Record) {
	if record.Kind == writebuffer.Part {
		p.packPart(batch.ParsePart(record.Body))
		return
	}
	epoch, e := &p.zone.epoch, &p.entry
	e.Total, e.Offset = 0, 0
	for op := batch.Op(record.Body); len(op) > 0; {
		e.ID, e.Flags, e.Value = op.ID(), op.Flags(), op.Value()
		latest := epoch.buffer.Cell(e.ID)
		e.Version = epoch.next(*latest, op.IsDelete())
		*latest = e.Version
		epoch.entries++

		if need := format.MaxEntryOverhead + len(e.Value); need > p.limit-len(p.out) {
			p.nextFrame(need)
		}
		p.out = p.encoder.Append(p.out, e)
		p.zone.Log.Note(e)
		size := batch.HeaderSize + len(e.Value)
		op, p.left = op[size:], p.left-size
	}
}

// packPart cuts a part further where that fills a frame. The version buffer
// learns of the chunk only with its last byte.
func (p *packer) packPart(part batch.Part) {
	epoch, e := &p.zone.epoch, &p.entry
	latest := epoch.buffer.Cell(part.ID)
	e.ID, e.Flags, e.Version = part.ID, part.Flags, epoch.next(*latest, false)
	e.Total, e.Offset, e.Value = part.Total, part.Offset, part.Bytes
	p.left -= batch.PartHeaderSize
	for more := true; more; {
		if need := e.LeastRoom(); need > p.limit-len(p.out) {
			p.nextFrame(need)
		}
		rest := e.Cut(p.limit - len(p.out))
		p.out = p.encoder.Append(p.out, e)
		p.zone.Log.Note(e)
		p.left -= len(e.Value)
		more = e.Continue(rest)
	}
	if epoch.inChain = !e.Completes(); !epoch.inChain {
		*latest = e.Version
		epoch.entries++
	}
}

func (p *packer) nextFrame(need int) {
	p.out = p.zone.Log.NextFrame(p.out, need, p.left+format.MaxEntryOverhead)
	p.limit = cap(p.out)
	p.encoder = format.NewEncoder(p.zone.ID, p.zone.env.Checksums)
}

func (p *packer) endWrite() {
	if p.out != nil {
		p.zone.Log.EndWrite(p.out)
		p.out, p.limit = nil, 0
	}
}
