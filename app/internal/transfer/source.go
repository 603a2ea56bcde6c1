package transfer

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/app/internal/textfile"
	"github.com/ramkeep/ramkeep/core"
)

// A batch ends once it has reached either of these.
const (
	batchBytes  = 256 << 10
	batchChunks = 8 << 10
)

// extent describes the lines of a batch.
type extent struct {
	// The expired names are not among the others.
	chunks, names, expired int
	bytes                  int64
	// lastLine is the number of the last line that this batch, or one before it,
	// has dealt with.
	lastLine int64
}

// batch is the arguments of one CHUNK.RESTORE, one NAME.RESTORE and one CHUNK.CREATE.
type batch struct {
	extent
	// restores has each of ids with its value.
	ids      []core.ChunkID
	restores resp.Writer
	// entries has so many names, each with its value and deadline.
	named   int
	entries resp.Writer
	// values has so many creates.
	creates int
	values  resp.Writer

	format Format
	// end is io.EOF, or what is wrong with the line after lastLine, if no batch
	// follows this one.
	end error
}

func (b *batch) create(value []byte) {
	b.creates++
	b.values.Bulk(value)
}

func (b *batch) restore(id core.ChunkID, value []byte) {
	b.ids = append(b.ids, id)
	b.restores.IDs(b.ids[len(b.ids)-1:])
	b.restores.Bulk(value)
}

func (b *batch) restoreName(r record) {
	b.named++
	b.entries.Bulk(r.name)
	b.entries.Bulk(r.value)
	b.entries.BulkUint(uint64(r.deadline))
}

// hasRestores reports whether it has writes that can be repeated.
func (b *batch) hasRestores() bool { return len(b.ids) > 0 || b.named > 0 }

func (b *batch) full() bool {
	return b.chunks+b.names >= batchChunks || b.values.Len()+b.restores.Len()+b.entries.Len() >= batchBytes
}

func (b *batch) add(r record) {
	switch {
	case r.deadline != 0 && r.deadline <= time.Now().UnixMilli():
		b.expired++ // Sent, it would delete what has been set under that name since.
		return
	case r.name != nil:
		b.restoreName(r)
		b.names++
	case r.chunkID != 0:
		b.restore(r.chunkID, r.value)
		b.chunks++
	default:
		b.create(r.value)
		b.chunks++
	}
	b.bytes += int64(len(r.value))
}

// source cuts the text of an import into batches.
type source struct {
	lines    *lineReader
	format   Format
	lastLine int64
	// unproven says that the format is guessed, and that no line has been a valid record yet.
	unproven bool
}

func newSource(file io.Reader, format Format) *source {
	text := textfile.NewReader(file)
	if format == Lines {
		return &source{lines: newLineReader(text, core.MaxChunkSize), format: format}
	}
	text = &textGuard{in: text, guessing: format == Detect}
	return &source{lines: newLineReader(text, maxRecordSize), format: format, unproven: format == Detect}
}

// fill reads the next lines into b. It waits for the first one only, so that
// the lines of a slow pipe are stored as they come.
func (s *source) fill(b *batch) {
	b.values.Reset()
	b.restores.Reset()
	b.entries.Reset()
	b.extent, b.ids, b.named, b.creates = extent{}, b.ids[:0], 0, 0
	for more := true; more; more = !b.full() && s.lines.ready() {
		if b.end = s.addLine(b); b.end != nil {
			break
		}
		s.lastLine++
	}
	b.lastLine, b.format = s.lastLine, s.format
	if b.end != nil && !errors.Is(b.end, io.EOF) {
		b.end = fmt.Errorf("line %d: %w", s.lastLine+1, b.end)
	}
}

func (s *source) addLine(b *batch) (err error) {
	if s.format == Detect {
		if s.format, err = guessFormat(s.lines); err != nil {
			return err
		}
		if s.format == Lines {
			s.lines.limit = core.MaxChunkSize
		}
	}
	value, err := s.lines.next()
	if err != nil {
		return err
	}
	r := record{value: value}
	if s.format == JSONL {
		if isBlank(value) {
			return nil
		}
		if r, err = parseRecord(value); err != nil {
			return s.explain(err)
		}
		s.unproven = false
	}
	b.add(r)
	return nil
}

// explain adds the way out if the line that made the file seem to be jsonl is not a valid record.
func (s *source) explain(err error) error {
	if s.unproven && !strings.Contains(err.Error(), "--format lines") {
		return fmt.Errorf("%w; the file was taken for jsonl: %s", err, takeAsLines)
	}
	return err
}
