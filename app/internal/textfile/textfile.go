// Package textfile reads text files as editors and shells save them, so that a
// byte-order mark or UTF-16 gives the same bytes as a plain UTF-8 file.
package textfile

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"unicode"

	"golang.org/x/text/transform"
)

// ErrEncoding reports malformed UTF-16, or UTF-32.
var ErrEncoding = errors.New("save the file as UTF-8")

const (
	markUTF8    = "\xef\xbb\xbf"
	markUTF16LE = "\xff\xfe"
	markUTF16BE = "\xfe\xff"
	markUTF32LE = "\xff\xfe\x00\x00"
	markUTF32BE = "\x00\x00\xfe\xff"

	// sampleSize bounds how many bytes decide the encoding of a file without a
	// byte-order mark.
	sampleSize = 1024
	// firstReadSize is enough for a caller to judge a file by what its first Read returns.
	firstReadSize = 16 << 10
	// minSampleUnits is the fewest characters that can be called unmistakable.
	minSampleUnits = 4
)

// NewReader returns the text of r without its byte-order mark, decoded to UTF-8
// if it is UTF-16. All other bytes pass untouched, invalid UTF-8 and line ends
// too. Nothing is ever substituted: malformed UTF-16 fails with [ErrEncoding]
// after the text that precedes the fault, and UTF-32 fails so at once.
//
// NewReader itself does not read from r.
func NewReader(r io.Reader) io.Reader {
	return &reader{source: r}
}

type reader struct {
	source io.Reader
	text   io.Reader // nil until the first Read
}

func (r *reader) Read(p []byte) (int, error) {
	if r.text == nil {
		r.text = detect(r.source)
	}
	return r.text.Read(p)
}

// detect picks the decoder by the start of the input.
func detect(source io.Reader) io.Reader {
	in := bufio.NewReaderSize(source, firstReadSize)
	// Plain text shows in two bytes, so a slow pipe is not made to wait for a
	// whole sample.
	sample, err := in.Peek(2)
	switch {
	case err != nil:
	case bytes.IndexByte(sample, 0) >= 0:
		sample, err = in.Peek(sampleSize)
	case sample[0] >= markUTF8[0]:
		sample, err = in.Peek(len(markUTF32LE))
	}
	var rest io.Reader = in
	if err != nil {
		// Peek consumed the error, and a terminal reports its end only once.
		rest = io.MultiReader(bytes.NewReader(sample), failedReader{err})
	}

	has := func(mark string) bool { return bytes.HasPrefix(sample, []byte(mark)) }
	switch {
	case has(markUTF32LE), has(markUTF32BE),
		isWideText(sample, 4, binary.LittleEndian), isWideText(sample, 4, binary.BigEndian):
		return failedReader{encodingError("the text is UTF-32, which is not supported")}
	case has(markUTF16LE), isWideText(sample, 2, binary.LittleEndian):
		return transform.NewReader(rest, &utf16Decoder{order: binary.LittleEndian})
	case has(markUTF16BE), isWideText(sample, 2, binary.BigEndian):
		return transform.NewReader(rest, &utf16Decoder{order: binary.BigEndian})
	case has(markUTF8):
		if _, err := io.CopyN(io.Discard, rest, int64(len(markUTF8))); err != nil {
			return failedReader{err}
		}
	}
	return rest
}

// isWideText reports whether sample is unmistakably text in code units of width
// bytes: mostly ASCII, and with no control character but white space. Neither
// 8-bit text nor binary data looks like that.
func isWideText(sample []byte, width int, order binary.ByteOrder) bool {
	units, ascii := len(sample)/width, 0
	for i := range units {
		unit := uint32(order.Uint16(sample[i*width:]))
		if width == 4 {
			unit = order.Uint32(sample[i*width:])
		}
		if unit > unicode.MaxRune || unicode.IsControl(rune(unit)) && !unicode.IsSpace(rune(unit)) {
			return false
		}
		if unit <= unicode.MaxASCII {
			ascii++
		}
	}
	return units >= minSampleUnits && 2*ascii > units
}

type failedReader struct{ err error }

func (r failedReader) Read([]byte) (int, error) { return 0, r.err }
