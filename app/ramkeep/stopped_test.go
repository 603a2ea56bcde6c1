package main

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
)

const (
	// storedChunks fill three small zones and begin a fourth.
	storedChunks = 3500
	// victim is in the middle of victimZone.
	victim     = 1500
	victimZone = "0001000000000002"
)

// storedID is that of the i-th chunk, from 1. Each zone has a range of its own, and leaves most
// of it unused.
func storedID(i int) core.ChunkID {
	const perZone, rangeWidth = (1 << 20) / (1013 + 8), 1 << 17
	if i <= perZone {
		return core.NewChunkID(1, core.LocalID(i))
	}
	return core.NewChunkID(1, core.LocalID((i-1)/perZone*rangeWidth+(i-1)%perZone))
}

func storedValue(i int) string { return fmt.Sprintf("chunk %06d %s", i, strings.Repeat("é", 500)) }

// stopped is the storage of a node that has taken storedChunks and some changes.
type stopped struct {
	// root holds dir and, for raw, image.
	root, dir, image string
	settings         []string
	// export is what the node exported last.
	export string
}

func newStopped(t *testing.T, kind string, killed bool) stopped {
	t.Helper()
	s := stopped{root: t.TempDir(), settings: small("device.kind=" + kind)}
	s.dir = filepath.Join(s.root, "data")
	if kind == "raw" {
		s.image = filepath.Join(s.root, "image")
		run(t, 0, "", "format", s.image, "--size", "24MiB")
		s.settings = append(s.settings, "device.raw.path="+s.image)
	}
	n := serve(t, s.dir, s.settings...)
	c := n.connect(t)
	var values []string
	for i := 1; i <= storedChunks; i++ {
		values = append(values, storedValue(i))
	}
	ids, err := c.create(values...)
	require.NoError(t, err)
	require.Equal(t, storedID(storedChunks), ids[storedChunks-1])
	// These reach the logs out of the order of IDs, and through the primary log.
	require.NoError(t, c.put(storedID(3), "not \xff text\n"))
	require.NoError(t, c.put(storedID(storedChunks), strings.Repeat("chained ", 20_000)))
	require.NoError(t, c.remove(storedID(2)))
	s.export = run(t, 0, "", "export", "--addr", n.address).stdout.String()
	if killed {
		n.kill(t)
	} else {
		n.stop(t)
	}
	return s
}

func (n node) stop(t *testing.T) {
	t.Helper()
	require.NoError(t, n.Process.Signal(syscall.SIGTERM))
	n.exits(t, 0)
}

// path is what to call the storage so that no config is needed.
func (s stopped) path() string {
	if s.image != "" {
		return s.image
	}
	return s.dir
}

func (s stopped) file(log string) string { return filepath.Join(s.dir, log+".rk") }

// flipVictim flips a bit of the victim's value, and returns its offset in the file.
func (s stopped) flipVictim(t *testing.T) int64 {
	t.Helper()
	path := s.image
	if path == "" {
		path = s.file(victimZone + ".sec")
	}
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	start := []byte(storedValue(victim)[:len("chunk 000000")])
	require.Equal(t, 1, bytes.Count(data, start))
	offset := int64(bytes.Index(data, start))
	flipBit(t, path, offset)
	return offset
}

func flipBit(t *testing.T, path string, offset int64) {
	t.Helper()
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	require.NoError(t, err)
	var b [1]byte
	_, err = file.ReadAt(b[:], offset)
	require.NoError(t, err)
	_, err = file.WriteAt([]byte{b[0] ^ 1}, offset)
	require.NoError(t, err)
	require.NoError(t, file.Close())
}

// fingerprint has the name, mode, time and content of everything under root.
func fingerprint(t *testing.T, root string) map[string]string {
	t.Helper()
	prints := map[string]string{}
	require.NoError(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		info, err := entry.Info()
		if err != nil {
			return err
		}
		var content []byte
		if !entry.IsDir() {
			content, err = os.ReadFile(path)
		}
		prints[path] = fmt.Sprintf("%v %d %x", info.Mode(), info.ModTime().UnixNano(), sha256.Sum256(content))
		return err
	}))
	return prints
}

// The types below spell out the JSON that docs/repair.md promises.

type damageJSON struct {
	Zone, Log, Reason string
	Offset            int64
}

type checkJSON struct {
	Sound, Crashed, Doubtful bool
	Device                   string
	Chunks                   int
	LostChunks               int `json:"lost_chunks"`
	Damage                   []damageJSON
	Zones                    []struct {
		ID              string
		Sound, Doubtful bool
		Lost            []struct{ First, Last core.ChunkID }
	}
}

type inspectJSON struct {
	SegmentSize int64 `json:"segment_size"`
	Zones       []struct {
		ID       string
		Segments []struct{ Number, Offset, Used int64 }
		Entries  []struct {
			ID           core.ChunkID
			Live, Delete bool
		}
		Damage []damageJSON
	}
}

func decoded[T any](t *testing.T, text string) (value T) {
	t.Helper()
	require.NoError(t, json.Unmarshal([]byte(text), &value))
	return value
}

func check(t *testing.T, status int, args ...string) checkJSON {
	t.Helper()
	return decoded[checkJSON](t, run(t, status, "", append([]string{"check", "--json"}, args...)...).stdout.String())
}

// without returns the lines of a jsonl export but those that a check has found lost.
func (c checkJSON) without(t *testing.T, export string) string {
	t.Helper()
	lost := map[core.ChunkID]bool{}
	for _, zone := range c.Zones {
		for _, r := range zone.Lost {
			for id := r.First; id <= r.Last; id++ {
				lost[id] = true
			}
		}
	}
	require.Len(t, lost, c.LostChunks)
	var kept strings.Builder
	for line := range strings.Lines(export) {
		if !lost[decoded[struct{ ID core.ChunkID }](t, line).ID] {
			kept.WriteString(line)
		}
	}
	return kept.String()
}
