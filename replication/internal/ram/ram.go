// Package ram tells how much more memory the system would give this process.
package ram

import (
	"io/fs"
	"math"
	"os"
	"path"
	"strconv"
	"strings"
)

// Available returns what the host and the process's control groups have left. Where
// that is not known, as on other systems than Linux, it is [math.MaxInt64].
func Available() int64 { return available(os.DirFS("/")) }

func available(root fs.FS) int64 {
	left := int64(math.MaxInt64)
	if kib, ok := number(root, "proc/meminfo", "MemAvailable:"); ok {
		left = kib << 10
	}
	groups, _ := fs.ReadFile(root, "proc/self/cgroup") // Without it there are none.
	for line := range strings.Lines(string(groups)) {
		group, unified := strings.CutPrefix(strings.TrimSpace(line), "0::/")
		if !unified {
			continue
		}
		for dir := path.Join("sys/fs/cgroup", group); strings.HasPrefix(dir, "sys/fs/cgroup"); dir = path.Dir(dir) {
			// The kernel frees the group's page cache before it kills a process.
			limit, limited := number(root, dir+"/memory.max", "")
			if used, known := number(root, dir+"/memory.stat", "anon "); limited && known {
				left = min(left, limit-used)
			}
		}
	}
	return left
}

// number reads the number that follows a prefix at the start of a line.
func number(root fs.FS, file, prefix string) (int64, bool) {
	content, _ := fs.ReadFile(root, file) // A missing file has no such line.
	for line := range strings.Lines(string(content)) {
		if rest, ok := strings.CutPrefix(line, prefix); ok {
			digits, _, _ := strings.Cut(strings.TrimSpace(rest), " ")
			n, err := strconv.ParseInt(digits, 10, 64)
			return n, err == nil
		}
	}
	return 0, false
}
