package ram

import (
	"math"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/require"
)

func TestTheTightestLimitCounts(t *testing.T) {
	root := fstest.MapFS{}
	write := func(name, content string) { root[name] = &fstest.MapFile{Data: []byte(content)} }
	require.EqualValues(t, math.MaxInt64, available(root))

	write("proc/meminfo", "MemTotal: 9000 kB\nMemAvailable:    1000 kB\n")
	write("proc/self/cgroup", "0::/slice/unit\n")
	write("sys/fs/cgroup/slice/unit/memory.max", "max\n")
	write("sys/fs/cgroup/slice/unit/memory.stat", "anon 100\n")
	require.EqualValues(t, 1000<<10, available(root))

	write("sys/fs/cgroup/slice/memory.max", "5000\n")
	write("sys/fs/cgroup/slice/memory.stat", "anon_thp 7\nanon 300\nfile 4000\n")
	require.EqualValues(t, 4700, available(root))
}
