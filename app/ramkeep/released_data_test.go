package main

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/ports"
	"github.com/ramkeep/ramkeep/app/internal/released"
	"github.com/ramkeep/ramkeep/core"
)

// deployment is the storage and the addresses of some nodes, on which one binary can follow another.
type deployment struct {
	dirs     []string
	settings [][]string
	nodes    []node
}

func newDeployment(t *testing.T, release released.Release, device string, size int) *deployment {
	t.Helper()
	addresses, err := ports.FreeBlocks(t.Context(), size)
	require.NoError(t, err)
	s := &deployment{nodes: make([]node, size)}
	for _, address := range addresses {
		// Other tests may starve the nodes.
		settings := small("node.address="+address, "device.kind="+device, "cluster.request_timeout=1m")
		if size > 1 {
			settings = append(settings, `cluster.superpeers=["`+strings.Join(addresses, `","`)+`"]`)
		}
		if device == "raw" {
			image := filepath.Join(t.TempDir(), "image")
			releasedProgram(t, release).must(t, "format", image, "--size", "64MiB")
			settings = append(settings, "device.raw.path="+image, "log.checksums=true", "log.timestamps=true")
		}
		s.dirs, s.settings = append(s.dirs, t.TempDir()), append(s.settings, settings)
	}
	return s
}

// start runs a binary on all nodes, and waits until the cluster is healthy. An empty path means today's.
func (s *deployment) start(t *testing.T, binary string) {
	t.Helper()
	for i := range s.nodes {
		p := serveCommand(t, s.dirs[i], s.settings[i]...)
		if binary != "" {
			p.Path = binary
		}
		s.nodes[i].process = p.start(t)
	}
	for i, n := range s.nodes {
		s.nodes[i] = awaitServing(t, n.process)
	}
	s.nodes[0].ask(t, 0, "status", "--wait", patience.String())
}

// end signals all nodes at once, and waits for them.
func (s *deployment) end(t *testing.T, signal syscall.Signal) {
	t.Helper()
	for _, n := range s.nodes {
		require.NoError(t, n.Process.Signal(signal))
	}
	for _, n := range s.nodes {
		n.exits(t, map[syscall.Signal]int{syscall.SIGTERM: 0, syscall.SIGKILL: -1}[signal])
	}
}

// writeEverything stores chunks and names that are empty, binary, updated, deleted, reorganized, expiring, and
// larger than a zone.
func writeEverything(t *testing.T, n node) dataSet {
	t.Helper()
	set := dataSet{Chunks: map[core.ChunkID]string{}, Names: map[string]namedValue{}}
	set.fill(t, n)

	large := make([]byte, 3<<19)
	_, _ = rand.NewChaCha8([32]byte{}).Read(large) // It never fails.
	const binaryName = "\xff\x00\r\n"
	c := n.dial(t)
	ids, err := c.Create(t.Context(), large)
	require.NoError(t, err)
	require.NoError(t, c.Names().SetAll(t.Context(), core.Entry{Name: []byte(binaryName), Value: large[1:]}))
	set.Chunks[ids[0]], set.Names[binaryName] = string(large), namedValue{Value: string(large[1:])}

	set.finish(t, n)
	return set
}

// awaitExpiry waits until the name is gone that [dataSet.finish] has given a second to live.
func awaitExpiry(t *testing.T, n node) {
	t.Helper()
	names := n.dial(t).Names()
	require.Eventually(t, func() bool {
		_, found, err := names.Deadline(t.Context(), []byte("expired"))
		return err == nil && !found
	}, patience, 50*time.Millisecond)
}

func TestDataOfEveryReleaseIsServedWhole(t *testing.T) {
	t.Parallel()
	released.Each(t, func(t *testing.T, release released.Release) {
		for _, device := range []string{"direct", "buffered", "raw"} {
			for _, size := range []int{1, 3} {
				for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL} {
					t.Run(fmt.Sprintf("%s,nodes=%d,%v", device, size, signal), func(t *testing.T) {
						t.Parallel()
						s := newDeployment(t, release, device, size)
						s.start(t, release.Binary(t))
						set := writeEverything(t, s.nodes[0])
						s.end(t, signal)

						s.start(t, "")
						last := s.nodes[size-1]
						awaitExpiry(t, last)
						set.require(t, last)
						ids, err := last.dial(t).Create(t.Context(), []byte("new"))
						require.NoError(t, err)
						require.NotContains(t, set.Chunks, ids[0])
					})
				}
			}
		}
	})
}

func TestExportOfEveryReleaseIsImportedWhole(t *testing.T) {
	t.Parallel()
	released.Each(t, func(t *testing.T, release released.Release) {
		old := awaitServing(t, serveCommand(t, t.TempDir(), small()...).as(t, release).start(t))
		set := writeEverything(t, old)
		export := releasedProgram(t, release).must(t, "export", "--addr", old.address)

		today := serve(t, t.TempDir(), small()...)
		run(t, 0, export, "import", "-", "--addr", today.address)
		awaitExpiry(t, today)
		set.require(t, today)
	})
}
