package server

import (
	"bytes"
	"math"
	"strconv"
)

// longestQuote bounds how much of a request an error repeats.
const longestQuote = 128

// isKeyword reports whether arg is the lower-case keyword, in any case.
func isKeyword(arg []byte, keyword string) bool {
	if len(arg) != len(keyword) {
		return false
	}
	for i, c := range arg {
		if toLower(c) != keyword[i] {
			return false
		}
	}
	return true
}

func toLower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}

// parseInteger takes only what formatting an integer gives, as Redis does: no plus sign,
// space, leading zero or "-0".
func parseInteger(arg []byte) (int64, error) {
	var digits [len("-9223372036854775808")]byte
	if len(arg) > len(digits) {
		return 0, errNotInteger
	}
	n, err := strconv.ParseInt(string(arg), 10, 64)
	if err != nil || !bytes.Equal(strconv.AppendInt(digits[:0], n, 10), arg) {
		return 0, errNotInteger
	}
	return n, nil
}

// parseCursor is as lenient as Redis is with cursors: they may be empty, or have a sign.
func parseCursor(arg []byte) (uint64, error) {
	if len(arg) == 0 {
		return 0, nil
	}
	sign := arg[0]
	if sign == '+' || sign == '-' {
		arg = arg[1:]
	}
	cursor, err := strconv.ParseUint(string(clip(arg)), 10, 64)
	switch {
	case err != nil:
		return 0, errCursor
	case sign == '-':
		return math.MaxUint64 - cursor + 1, nil
	default:
		return cursor, nil
	}
}

func clip(arg []byte) []byte { return arg[:min(len(arg), longestQuote)] }

// quotable returns as much of an argument as Redis repeats in an error.
func quotable(arg []byte) []byte {
	text, _, _ := bytes.Cut(clip(arg), []byte{0})
	return text
}
