// Package ram tells how much more memory the system would give this process.
package ram

import (
	"io/fs"
	"iter"
	"math"
	"os"
	"strconv"
	"strings"
)

// Available returns what the host and the process's control groups, of version 1 or 2, have left.
// Where that is not known, as on other systems than Linux, it is [math.MaxInt64].
func Available() int64 { return available(os.DirFS("/")) }

func available(root fs.FS) int64 {
	left := int64(math.MaxInt64)
	if kib, ok := number(root, "proc/meminfo", "MemAvailable:"); ok {
		left = kib << 10
	}
	for _, h := range hierarchies {
		left = min(left, h.available(root))
	}
	return left
}

// lines yields the lines of a file. One that is missing has none.
func lines(root fs.FS, file string) iter.Seq[string] {
	content, _ := fs.ReadFile(root, file)
	return strings.Lines(string(content))
}

// number reads the number that follows a prefix at the start of a line.
func number(root fs.FS, file, prefix string) (int64, bool) {
	for line := range lines(root, file) {
		if rest, ok := strings.CutPrefix(line, prefix); ok {
			digits, _, _ := strings.Cut(strings.TrimSpace(rest), " ")
			n, err := strconv.ParseInt(digits, 10, 64)
			return n, err == nil
		}
	}
	return 0, false
}
