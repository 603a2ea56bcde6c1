// Package bulk copies byte slices of any size without stalling the process.
//
// The runtime cannot interrupt the built-in copy or append. If the garbage collector stops the world during one of a
// gigabyte, all goroutines stand still until it ends, and a node can miss the renewal of its lease. These functions
// work in steps, and let other goroutines run between them.
package bulk

import "runtime"

// Step is the most that is copied without a break. That takes well under a millisecond.
const Step = 256 << 10

// spare is the least room that Grow leaves in a large slice, so that a short trailer causes no second copy.
const spare = 4 << 10

// Copy is the built-in copy. The slices may overlap only if dst starts first.
func Copy(dst, src []byte) int {
	copied := 0
	for min(len(dst), len(src))-copied > Step {
		copied += copy(dst[copied:], src[copied:copied+Step])
		runtime.Gosched()
	}
	return copied + copy(dst[copied:], src[copied:])
}

// Clone returns a copy of src, which is never nil.
func Clone(src []byte) []byte {
	if len(src) <= Step {
		return append([]byte{}, src...)
	}
	dst := make([]byte, len(src))
	Copy(dst, src)
	return dst
}

// Append is the built-in append.
func Append(dst, src []byte) []byte {
	dst = Grow(dst, len(src))
	return dst[:len(dst)+Copy(dst[len(dst):cap(dst)], src)]
}

// Grow returns dst with room for n more bytes.
func Grow(dst []byte, n int) []byte {
	needed := len(dst) + n
	switch {
	case needed <= cap(dst):
		return dst
	case needed <= Step:
		return append(dst, make([]byte, n)...)[:len(dst)]
	}
	grown := make([]byte, len(dst), max(needed+spare, cap(dst)+cap(dst)/4))
	Copy(grown, dst)
	return grown
}
