package chunklog_test

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/buffered"
	"github.com/ramkeep/ramkeep/backends/raw"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

// removals are the ways in which another program can take a file or directory away.
var removals = map[string]func(path string) error{
	"removed": os.RemoveAll,
	"renamed": func(path string) error { return os.Rename(path, path+".old") },
	"replaced by a copy": func(path string) error {
		if err := os.Rename(path, path+".old"); err != nil {
			return err
		}
		content, err := os.ReadFile(path + ".old")
		if err != nil { // It is a directory.
			return os.CopyFS(path, os.DirFS(path+".old"))
		}
		return os.WriteFile(path, content, 0o600)
	},
}

// openInDirectory returns a log with one write in zone A.
func openInDirectory(t *testing.T) (log *chunklog.Log, dir string) {
	dir = filepath.Join(t.TempDir(), "logs")
	device, err := buffered.Open(dir, buffered.Options{})
	require.NoError(t, err)
	t.Cleanup(func() { _ = device.Close() })
	log = open(t, device, small(), zoneA)
	write(t, log, zoneA, chunks{id(1): noise(1, 10)})
	return log, dir
}

func tryWrite(t *testing.T, log *chunklog.Log) error {
	var batch chunklog.Batch
	batch.Put(id(2), noise(2, 10))
	position, err := log.Append(t.Context(), zoneA, &batch)
	if err != nil {
		return err
	}
	return log.Wait(t.Context(), position)
}

func requireRemoved(t *testing.T, err error, path string) {
	t.Helper()
	require.ErrorIs(t, err, core.ErrRemoved)
	require.ErrorIs(t, err, chunklog.ErrFailed)
	require.ErrorContains(t, err, path)
	require.ErrorContains(t, err, "export it from the running node")
}

func TestIdleLogStopsWithinASecondWhenAnyOfItsFilesGoes(t *testing.T) {
	zone := zoneA.String()
	for _, file := range []string{"", "manifest-a.rk", "primary.rk", "reserve.rk", zone + ".sec.rk", zone + ".ver0.rk"} {
		for how, remove := range removals {
			t.Run(file+" "+how, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					log, dir := openInDirectory(t)
					settle()
					require.NoError(t, log.Err())
					path := filepath.Join(dir, file)
					require.NoError(t, remove(path))
					time.Sleep(time.Second)
					synctest.Wait()
					requireRemoved(t, log.Err(), path)
					requireRemoved(t, tryWrite(t, log), path)
				})
			})
		}
	}
}

func TestNoWriteToARemovedFileIsAcknowledged(t *testing.T) {
	for how, remove := range removals {
		t.Run(how, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { // The clock stands still, so no periodic check helps.
				log, dir := openInDirectory(t)
				require.NoError(t, remove(dir))
				requireRemoved(t, tryWrite(t, log), dir)
			})
		})
	}
}

func TestLogStopsWhenAFileIsCutShort(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log, dir := openInDirectory(t)
		path := filepath.Join(dir, "primary.rk")
		require.NoError(t, os.Truncate(path, 0))
		requireRemoved(t, tryWrite(t, log), path)
	})
}

func TestLogGoesOnWhileItsPathsStillLeadToItsFiles(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log, dir := openInDirectory(t)
		require.NoError(t, errors.Join(os.Rename(dir, dir+".moved"), os.Symlink(dir+".moved", dir)))
		require.NoError(t, os.WriteFile(filepath.Join(dir, "notes.txt"), nil, 0o600))
		settle()
		require.NoError(t, tryWrite(t, log))
	})
}

func TestLogStopsWhenItsImageFileGoes(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the raw backend needs Linux")
	}
	for how, remove := range removals {
		for state, rest := range map[string]time.Duration{"writing": 0, "idle": time.Minute} {
			t.Run(how+" while "+state, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					image := filepath.Join(t.TempDir(), "image")
					_, err := raw.Format(image, raw.FormatOptions{Size: 16 * mib})
					if errors.Is(err, errors.ErrUnsupported) && os.Getenv("RAMKEEP_TEST_ALL") != "1" {
						t.Skip(err)
					}
					require.NoError(t, err)
					device, err := raw.Open(image)
					require.NoError(t, err)
					t.Cleanup(func() { _ = device.Close() })
					log := open(t, device, small(), zoneA)
					require.NoError(t, tryWrite(t, log))
					time.Sleep(rest)

					require.NoError(t, remove(image))
					if rest > 0 {
						time.Sleep(time.Second)
						synctest.Wait()
						requireRemoved(t, log.Err(), image)
					}
					requireRemoved(t, tryWrite(t, log), image)
				})
			})
		}
	}
}
