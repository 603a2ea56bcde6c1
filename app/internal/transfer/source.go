package transfer

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/core"
)

// A batch ends once it has reached either of these.
const (
	batchBytes  = 256 << 10
	batchChunks = 8 << 10
)

// extent describes the lines of a batch.
type extent struct {
	chunks int
	bytes  int64
	// lastLine is the number of the last line that this batch, or one before it,
	// has dealt with.
	lastLine int64
}

// batch is the arguments of one CHUNK.RESTORE, and those of one CHUNK.CREATE.
type batch struct {
	extent
	// restores has each of ids with its value.
	ids      []core.ChunkID
	restores resp.Writer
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

// source cuts the text of an import into batches.
type source struct {
	lines    *lineReader
	format   Format
	lastLine int64
}

func newSource(text io.Reader, format Format) *source {
	if format == Lines {
		return &source{lines: newLineReader(text, core.MaxChunkSize), format: format}
	}
	return &source{lines: newLineReader(text, maxRecordSize), format: format}
}

// fill reads the next lines into b. It waits for the first one only, so that
// the lines of a slow pipe are stored as they come.
func (s *source) fill(b *batch) {
	b.values.Reset()
	b.restores.Reset()
	b.extent, b.ids, b.creates = extent{}, b.ids[:0], 0
	for more := true; more; more = b.chunks < batchChunks && b.values.Len()+b.restores.Len() < batchBytes && s.lines.ready() {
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

func (s *source) addLine(b *batch) error {
	value, err := s.lines.next()
	if err != nil {
		return err
	}
	if s.format == Detect {
		if err := s.detect(value); err != nil {
			return err
		}
	}
	var id core.ChunkID
	if s.format == JSONL {
		if len(bytes.TrimSpace(value)) == 0 {
			return nil
		}
		if id, value, err = parseRecord(value); err != nil {
			return err
		}
	}
	if id == 0 {
		b.create(value)
	} else {
		b.restore(id, value)
	}
	b.chunks++
	b.bytes += int64(len(value))
	return nil
}

func (s *source) detect(firstLine []byte) error {
	if exportedRecord.Match(firstLine) {
		s.format = JSONL
		return nil
	}
	s.format, s.lines.limit = Lines, core.MaxChunkSize
	if len(firstLine) > core.MaxChunkSize {
		return s.lines.tooLong()
	}
	return nil
}
