package volume

import (
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// sysfsSector is the unit of sizes in /sys, whatever a device's own sectors are.
const sysfsSector = 512

// span is a range of bytes.
type span struct{ from, to int64 }

var everything = span{0, math.MaxInt64}

func (s span) overlaps(t span) bool { return s.from < t.to && t.from < s.to }

// narrow returns the part of s that inner, which counts from its start, covers.
func (s span) narrow(inner span) span {
	length := s.to - s.from
	return span{s.from + min(inner.from, length), s.from + min(inner.to, length)}
}

// loop is a loop device, and the span of its backing file that it shows. All of
// it comes from /sys, so no one else's device is opened.
type loop struct {
	name, backing string
	// info is the backing file's, or nil if that is out of reach.
	info fs.FileInfo
	span span
}

func attachedLoops() (loops []loop) {
	dirs, _ := filepath.Glob("/sys/block/loop*") // It fails only on a bad pattern.
	for _, dir := range dirs {
		if l, ok := readLoop(dir); ok {
			loops = append(loops, l)
		}
	}
	return loops
}

// loopBehind returns the loop device that a file is, or is a partition of.
func loopBehind(info fs.FileInfo) (loop, bool) {
	number, ok := deviceNumber(info)
	if !ok {
		return loop{}, false
	}
	dir, err := filepath.EvalSymlinks(fmt.Sprintf("/sys/dev/block/%d:%d", unix.Major(number), unix.Minor(number)))
	if err != nil {
		return loop{}, false
	}
	if attribute(dir, "partition") == "" {
		return readLoop(dir)
	}
	l, ok := readLoop(filepath.Dir(dir))
	start := numberIn(dir, "start") * sysfsSector
	l.span = l.span.narrow(span{start, start + numberIn(dir, "size")*sysfsSector})
	return l, ok
}

func readLoop(dir string) (loop, bool) {
	l := loop{name: filepath.Base(dir), backing: attribute(dir, "loop/backing_file")}
	if l.backing == "" {
		return loop{}, false
	}
	l.info, _ = os.Stat(l.backing) // Nil stands for any failure.
	offset := numberIn(dir, "loop/offset")
	l.span = span{offset, offset + numberIn(dir, "size")*sysfsSector}
	return l, true
}

// attribute is empty for a device that lacks it, or has been detached meanwhile.
func attribute(dir, name string) string {
	text, _ := os.ReadFile(filepath.Join(dir, name))
	return strings.TrimSuffix(string(text), "\n")
}

func numberIn(dir, name string) int64 {
	n, _ := strconv.ParseInt(attribute(dir, name), 10, 64)
	return n
}

func deviceNumber(info fs.FileInfo) (uint64, bool) {
	stat, ok := info.Sys().(*syscall.Stat_t)
	if !ok || info.Mode().Type() != fs.ModeDevice {
		return 0, false
	}
	return stat.Rdev, true
}

// sameStorage also knows that two nodes in /dev can be one device.
func sameStorage(a, b fs.FileInfo) bool {
	if a == nil || b == nil {
		return false
	}
	first, isDevice := deviceNumber(a)
	second, _ := deviceNumber(b)
	return os.SameFile(a, b) || isDevice && first == second
}
