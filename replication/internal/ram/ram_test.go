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

func TestControlGroupsAreFoundOnEveryKindOfHost(t *testing.T) {
	const (
		v1        = "sys/fs/cgroup/memory"
		unlimited = "9223372036854771712\n"
		hostMount = "37 36 0:33 / /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu\n" +
			"40 36 0:36 / /sys/fs/cgroup/memory rw shared:9 - cgroup cgroup rw,memory\n" +
			"46 36 0:42 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw\n"
	)
	type files map[string]string
	for name, c := range map[string]struct {
		groups, mounts string
		files          files
		want           int64
	}{
		"version 1 beside an empty version 2": {"4:memory:/unit\n3:cpu:/other\n0::/unit\n", hostMount, files{
			v1 + "/unit/memory.limit_in_bytes":  "5000\n",
			v1 + "/unit/memory.stat":            "cache 4000\nrss 1\ntotal_rss_huge 2\ntotal_rss 300\n",
			v1 + "/other/memory.limit_in_bytes": "10\n", v1 + "/other/memory.stat": "total_rss 0\n",
		}, 4700},
		"an ancestor that others have filled": {"4:memory:/slice/unit\n", hostMount, files{
			v1 + "/slice/unit/memory.limit_in_bytes": "5000\n", v1 + "/slice/unit/memory.stat": "total_rss 300\n",
			v1 + "/slice/memory.limit_in_bytes": "9000\n", v1 + "/slice/memory.stat": "total_rss 8000\n",
		}, 1000},
		"an ancestor whose limit covers only itself": {"4:memory:/slice/unit\n", hostMount, files{
			v1 + "/slice/unit/memory.limit_in_bytes": "5000\n", v1 + "/slice/unit/memory.stat": "total_rss 300\n",
			v1 + "/slice/memory.limit_in_bytes": "9000\n", v1 + "/slice/memory.stat": "total_rss 8000\n",
			v1 + "/slice/memory.use_hierarchy": "0\n", v1 + "/slice/unit/memory.use_hierarchy": "0\n",
		}, 4700},
		"no limit": {"4:memory:/unit\n", hostMount, files{
			v1 + "/unit/memory.limit_in_bytes": unlimited,
			v1 + "/unit/memory.stat":           "hierarchical_memory_limit " + unlimited + "total_rss 300\n",
			v1 + "/memory.limit_in_bytes":      "18446744073709551615\n", v1 + "/memory.stat": "total_rss 900\n",
		}, math.MaxInt64},
		"a group within a container's own root": {
			`4:memory:/docker/a\x2db/unit` + "\n",
			`40 36 0:36 /docker/a\134x2db /sys/fs/cgroup/memory ro - cgroup cgroup rw,memory` + "\n", files{
				v1 + "/memory.limit_in_bytes": "9000\n", v1 + "/memory.stat": "total_rss 400\n",
				v1 + "/unit/memory.limit_in_bytes": "5000\n", v1 + "/unit/memory.stat": "total_rss 300\n",
			}, 4700},
		"a container's own root, without mountinfo": {"4:memory:/docker/a\n", "", files{
			v1 + "/memory.limit_in_bytes": "5000\n", v1 + "/memory.stat": "total_rss 300\n",
		}, 4700},
		"a limit above a container's own root": {"4:memory:/\n", hostMount, files{
			v1 + "/memory.limit_in_bytes": unlimited,
			v1 + "/memory.stat":           "hierarchical_memory_limit 5000\ntotal_rss 300\n",
		}, 4700},
		"controllers mounted together in another place": {
			"2:cpu,memory:/unit\n", "40 36 0:36 / /my\\040groups rw - cgroup none rw,cpu,memory\n", files{
				"my groups/unit/memory.limit_in_bytes": "5000\n", "my groups/unit/memory.stat": "total_rss 300\n",
			}, 4700},
		"the memory controller in a hybrid host's version 2": {"3:cpu:/\n0::/unit\n", hostMount, files{
			"sys/fs/cgroup/unified/unit/memory.max": "5000\n", "sys/fs/cgroup/unified/unit/memory.stat": "anon 300\n",
		}, 4700},
		"a mount of somebody else's group": {
			"4:memory:/docker/ab\n", "40 36 0:36 /docker/a /sys/fs/cgroup/memory ro - cgroup cgroup rw,memory\n", files{
				v1 + "/memory.limit_in_bytes": "5000\n", v1 + "/memory.stat": "total_rss 300\n",
			}, math.MaxInt64},
		"a group outside the namespace": {"4:memory:/../other\n", hostMount, files{
			v1 + "/memory.limit_in_bytes": "5000\n", v1 + "/memory.stat": "total_rss 300\n",
		}, math.MaxInt64},
	} {
		root := fstest.MapFS{}
		c.files["proc/self/cgroup"], c.files["proc/self/mountinfo"] = c.groups, c.mounts
		for file, content := range c.files {
			root[file] = &fstest.MapFile{Data: []byte(content)}
		}
		require.Equal(t, c.want, available(root), name)
	}
}
