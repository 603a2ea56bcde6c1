package transfer

import (
	"bufio"
	"encoding/base64"
	"encoding/hex"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/ramkeep/ramkeep/core"
)

// encodeStep is how much of a value is encoded at a time, so that a huge one is
// not copied whole. Base64 needs a multiple of 3.
const encodeStep = 3 << 14

// recordWriter writes chunks in the jsonl format.
type recordWriter struct {
	out     *bufio.Writer
	encoded []byte
	// doubtful marks the records. The mark comes last, so that they start like any other.
	doubtful bool
}

func (w *recordWriter) write(id core.ChunkID, value []byte) error {
	w.encoded, _ = id.AppendText(append(w.encoded[:0], `{"id":"`...)) // never fails
	w.field(`","value`, value)
	return w.end()
}

func (w *recordWriter) writeName(e core.Entry) error {
	w.encoded = w.encoded[:0]
	w.field(`{"name`, e.Name)
	w.field(`,"value`, e.Value)
	if !e.Deadline.IsZero() {
		w.encoded = strconv.AppendInt(append(w.encoded, `,"deadline_ms":`...), core.DeadlineMillis(e.Deadline), 10)
	}
	return w.end()
}

// field completes one whose name ends the given start, as text or else as base64.
func (w *recordWriter) field(start string, value []byte) {
	rest, encode := `":"`, appendEscaped
	if !utf8.Valid(value) {
		rest, encode = `_base64":"`, appendBase64
	}
	w.encoded = append(append(w.encoded, start...), rest...)
	for piece := range slices.Chunk(value, encodeStep) {
		if len(w.encoded) >= encodeStep {
			_, _ = w.out.Write(w.encoded) // the error lasts
			w.encoded = w.encoded[:0]
		}
		w.encoded = encode(w.encoded, piece)
	}
	w.encoded = append(w.encoded, '"')
}

func (w *recordWriter) end() error {
	if w.doubtful {
		w.encoded = append(w.encoded, `,"doubtful":true`...)
	}
	w.encoded = append(w.encoded, "}\n"...)
	_, err := w.out.Write(w.encoded)
	return outputError(err)
}

func appendBase64(dst, data []byte) []byte { return base64.StdEncoding.AppendEncode(dst, data) }

// appendEscaped appends text as the inside of a JSON string. It changes ASCII
// only, so text may begin or end within a character.
func appendEscaped(dst, text []byte) []byte {
	plain := 0
	for i, c := range text {
		if c >= ' ' && c != '"' && c != '\\' {
			continue
		}
		dst = append(dst, text[plain:i]...)
		plain = i + 1
		switch c {
		case '"', '\\':
			dst = append(dst, '\\', c)
		case '\n':
			dst = append(dst, `\n`...)
		case '\r':
			dst = append(dst, `\r`...)
		case '\t':
			dst = append(dst, `\t`...)
		default:
			dst = hex.AppendEncode(append(dst, `\u00`...), text[i:plain])
		}
	}
	return append(dst, text[plain:]...)
}
