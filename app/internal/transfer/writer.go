package transfer

import (
	"bufio"
	"cmp"
	"fmt"
	"io"

	"github.com/ramkeep/ramkeep/core"
)

// Writer writes the file of an export, whether its chunks come from a running
// node or from the logs of a stopped one.
type Writer struct {
	out     *bufio.Writer
	format  Format
	lines   lineWriter
	records recordWriter
}

// NewWriter returns a Writer that buffers its output until [Writer.Finish].
func NewWriter(out io.Writer, format Format) *Writer {
	buffered := bufio.NewWriterSize(out, batchBytes)
	return &Writer{out: buffered, format: format, lines: lineWriter{out: buffered}, records: recordWriter{out: buffered}}
}

// SetDoubtful says whether the chunks that follow may be out of date. Only
// [JSONL] has a mark for that.
func (w *Writer) SetDoubtful(doubtful bool) { w.records.doubtful = doubtful }

// Write adds a chunk.
func (w *Writer) Write(id core.ChunkID, value []byte) error {
	if w.format == Lines {
		return w.lines.write(id, value)
	}
	return w.records.write(id, value)
}

// HoldsNames reports whether the format has a place for names. A line with only the value would
// come back as a chunk that no name leads to.
func (w *Writer) HoldsNames() bool { return w.format != Lines }

// WriteName adds a named chunk, for which [Writer.HoldsNames] must be true.
func (w *Writer) WriteName(e core.Entry) error { return w.records.writeName(e) }

// Finish flushes the output, and returns the outcome of an export that ended
// with err.
func (w *Writer) Finish(err error) error {
	if err = cmp.Or(err, outputError(w.out.Flush())); err != nil {
		return fmt.Errorf("%w; the output is incomplete", err)
	}
	return nil
}

func outputError(err error) error {
	if err != nil {
		return fmt.Errorf("write the output: %w", err)
	}
	return nil
}
