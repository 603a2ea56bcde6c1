package ram

import (
	"io/fs"
	"math"
	"path"
	"slices"
	"strings"
)

// noLimit is the least number that stands for no limit. Version 1 writes the largest multiple of the page size.
const noLimit = 1 << 62

// hierarchy is one version of control groups. A host may have both, of which one has the memory controller.
type hierarchy struct {
	// controller is what /proc/self/cgroup and the mount options list for it. Version 2 lists nothing.
	controller string
	fileSystem string
	usualMount string
	// left returns what the group in a directory leaves to the process. own says that it is no ancestor.
	left func(root fs.FS, dir string, own bool) int64
}

var hierarchies = []hierarchy{
	{controller: "", fileSystem: "cgroup2", usualMount: "sys/fs/cgroup", left: leftInV2},
	{controller: "memory", fileSystem: "cgroup", usualMount: "sys/fs/cgroup/memory", left: leftInV1},
}

// leftInV2 counts only anonymous memory, since the kernel frees a group's page cache before it kills a process.
func leftInV2(root fs.FS, dir string, _ bool) int64 {
	limit, limited := number(root, dir+"/memory.max", "")
	used, known := number(root, dir+"/memory.stat", "anon ")
	if !limited || !known {
		return math.MaxInt64
	}
	return limit - used
}

// leftInV1 counts the same memory as leftInV2, which version 1 calls "rss".
func leftInV1(root fs.FS, dir string, own bool) int64 {
	if nests, known := number(root, dir+"/memory.use_hierarchy", ""); known && nests == 0 && !own {
		return math.MaxInt64 // Before Linux 5.11, a group's limit need not cover the groups below it.
	}
	limit := int64(noLimit)
	if n, ok := number(root, dir+"/memory.limit_in_bytes", ""); ok {
		limit = min(limit, n)
	}
	// This one includes the limits of the ancestors that a container cannot see.
	if n, ok := number(root, dir+"/memory.stat", "hierarchical_memory_limit "); ok {
		limit = min(limit, n)
	}
	used, known := number(root, dir+"/memory.stat", "total_rss ")
	if limit == noLimit || !known {
		return math.MaxInt64
	}
	return limit - used
}

// available returns the least that the process's group, and those above it, have left.
func (h hierarchy) available(root fs.FS) int64 {
	left := int64(math.MaxInt64)
	group, member := h.group(root)
	if !member {
		return left
	}
	for _, m := range h.mounts(root) {
		below, inside := strings.CutPrefix(group+"/", strings.TrimSuffix(m.group, "/")+"/")
		if !inside || strings.HasPrefix(below, "../") {
			continue
		}
		own := path.Join("/", below)
		for dir := own; ; dir = path.Dir(dir) {
			left = min(left, h.left(root, path.Join(m.point, dir), dir == own))
			if dir == "/" {
				break
			}
		}
	}
	return left
}

// group returns the path of the process's group, from a line such as "4:cpu,memory:/system.slice".
func (h hierarchy) group(root fs.FS) (group string, member bool) {
	for line := range lines(root, "proc/self/cgroup") {
		fields := strings.SplitN(strings.TrimSuffix(line, "\n"), ":", 3)
		if len(fields) == 3 && listed(fields[1], h.controller) {
			return fields[2], true
		}
	}
	return "", false
}

// mount is a directory that shows a group and those below it. A container is mostly shown only its own group.
type mount struct{ point, group string }

// mounts reads lines such as "40 36 0:36 /docker/1f /sys/fs/cgroup/memory rw master:2 - cgroup cgroup rw,memory".
// If none is of the hierarchy, it assumes the usual place.
func (h hierarchy) mounts(root fs.FS) (found []mount) {
	for line := range lines(root, "proc/self/mountinfo") {
		before, after, _ := strings.Cut(line, " - ")
		place, kind := strings.Fields(before), strings.Fields(after)
		if len(place) < 5 || len(kind) < 3 || kind[0] != h.fileSystem {
			continue
		}
		if h.controller == "" || listed(kind[2], h.controller) {
			group, point := unescape.Replace(place[3]), unescape.Replace(place[4])
			found = append(found, mount{point: path.Join(".", point), group: group})
		}
	}
	if len(found) == 0 {
		return []mount{{point: h.usualMount, group: "/"}}
	}
	return found
}

// unescape undoes what the kernel does to the paths in mountinfo.
var unescape = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)

func listed(commaSeparated, word string) bool {
	return slices.Contains(strings.Split(commaSeparated, ","), word)
}
