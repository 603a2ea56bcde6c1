package textfile

import (
	"encoding/binary"
	"fmt"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/transform"
)

const byteOrderMark = 0xfeff

// utf16Decoder turns UTF-16 into UTF-8 and drops a leading byte-order mark. The
// decoder of x/text would replace malformed input by U+FFFD, and so store what
// the user never wrote.
type utf16Decoder struct {
	order  binary.ByteOrder
	offset int64 // of the next byte of input
}

func (d *utf16Decoder) Reset() { d.offset = 0 }

func (d *utf16Decoder) Transform(dst, src []byte, atEOF bool) (nDst, nSrc int, err error) {
	for nSrc < len(src) {
		r, size, err := d.decode(src[nSrc:], atEOF)
		if err != nil {
			return nDst, nSrc, err
		}
		if len(dst)-nDst < utf8.RuneLen(r) {
			return nDst, nSrc, transform.ErrShortDst
		}
		if r != byteOrderMark || d.offset > 0 {
			nDst += utf8.EncodeRune(dst[nDst:], r)
		}
		nSrc += size
		d.offset += int64(size)
	}
	return nDst, nSrc, nil
}

// decode returns the first character of src and its length in bytes.
func (d *utf16Decoder) decode(src []byte, atEOF bool) (r rune, size int, err error) {
	if len(src) >= 2 {
		r = rune(d.order.Uint16(src))
		if !utf16.IsSurrogate(r) {
			return r, 2, nil
		}
	}
	if len(src) < 4 {
		if atEOF {
			return 0, 0, d.malformed("it ends within a character")
		}
		return 0, 0, transform.ErrShortSrc
	}
	// No valid pair gives U+FFFD, which has a code unit of its own.
	if r = utf16.DecodeRune(r, rune(d.order.Uint16(src[2:]))); r == utf8.RuneError {
		return 0, 0, d.malformed("half of a surrogate pair stands alone")
	}
	return r, 4, nil
}

func (d *utf16Decoder) malformed(reason string) error {
	return encodingError(fmt.Sprintf("the UTF-16 text is malformed at byte %d (%s)", d.offset, reason))
}

func encodingError(cause string) error {
	return fmt.Errorf("%s: %w", cause, ErrEncoding)
}
