// Package released builds earlier releases of ramkeep from the repository's history, for tests that
// compare today's code with them or run the two side by side.
//
// What it builds stays in the user's cache directory, under ramkeep/releases, and may be removed at any time.
package released

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

// commits lists the releases, oldest first. A new release needs only one more line here.
var commits = []string{
	"6c0a691917135c70b245087d0a17dec33dda17eb",
}

// Release is a released commit. If the history lacks it, its methods skip the test, or fail it when
// RAMKEEP_TEST_ALL is 1.
type Release struct{ commit string }

// Oldest returns the first release.
func Oldest() Release { return Release{commits[0]} }

// Newest returns the latest release.
func Newest() Release { return Release{commits[len(commits)-1]} }

// Each runs a parallel subtest for every release.
func Each(t *testing.T, test func(*testing.T, Release)) {
	t.Helper()
	for _, commit := range commits {
		release := Release{commit}
		t.Run(release.String(), func(t *testing.T) {
			t.Parallel()
			release.Source(t) // This skips once for all of the subtests.
			test(t, release)
		})
	}
}

// String returns the abbreviated commit.
func (r Release) String() string { return r.commit[:7] }

// Source returns a directory with the files of the release. The caller must not change them.
func (r Release) Source(t *testing.T) string {
	t.Helper()
	root := ModuleRoot(t)
	if _, err := output(root, "git", "cat-file", "-e", r.commit+"^{commit}"); err != nil {
		skip(t, fmt.Sprintf("the released commit %s is not in the history of %s; "+
			"install git and use a full clone, or run 'git fetch --unshallow': %v", r, root, err))
	}
	return r.cached(t, "source", func(path string) error {
		archive, err := output(root, "git", "archive", "--format=zip", r.commit)
		if err != nil {
			return err
		}
		files, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
		if err != nil {
			return err
		}
		return os.CopyFS(path, files)
	})
}

// Binary returns the path of the release's ramkeep program.
func (r Release) Binary(t *testing.T) string {
	t.Helper()
	source := r.Source(t)
	return r.cached(t, "ramkeep", func(path string) error {
		_, err := output(source, "go", "build", "-buildvcs=false", "-ldflags=-w", "-o", path, "./app/ramkeep")
		return err
	})
}

// creating keeps parallel tests from building the same thing twice.
var creating sync.Mutex

// cached returns the path of a file or directory in the cache, and has create make it if it is missing.
// It appears whole or not at all, so the tests of several packages can share the cache.
func (r Release) cached(t *testing.T, name string, create func(path string) error) string {
	t.Helper()
	cache, err := os.UserCacheDir()
	if err != nil {
		skip(t, fmt.Sprintf("there is no cache directory in which to build release %s: %v", r, err))
	}
	dir := filepath.Join(cache, "ramkeep", "releases", r.commit+"-"+runtime.GOOS+"-"+runtime.GOARCH)
	path := filepath.Join(dir, name)

	creating.Lock()
	defer creating.Unlock()
	if _, err := os.Stat(path); err == nil {
		return path
	}
	require.NoError(t, os.MkdirAll(dir, 0o777))
	drafts, err := os.MkdirTemp(dir, "draft-") //nolint:usetesting // A rename needs the same file system.
	require.NoError(t, err)
	defer func() { require.NoError(t, os.RemoveAll(drafts)) }()

	draft := filepath.Join(drafts, name)
	require.NoError(t, create(draft), "make %s of release %s", name, r)
	if err := os.Rename(draft, path); !errors.Is(err, fs.ErrExist) { // Another process may have been quicker.
		require.NoError(t, err)
	}
	return path
}

// ModuleRoot returns the directory of today's go.mod.
func ModuleRoot(t *testing.T) string {
	t.Helper()
	path, err := output(".", "go", "env", "GOMOD")
	require.NoError(t, err)
	return filepath.Dir(strings.TrimSpace(string(path)))
}

// output runs a program in dir. Its error has what the program wrote to standard error.
func output(dir, program string, args ...string) ([]byte, error) {
	var stderr bytes.Buffer
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	cmd.Env = append(cmd.Environ(), "GOWORK=off")
	stdout, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w: %s", cmd, err, bytes.TrimSpace(stderr.Bytes()))
	}
	return stdout, nil
}

// skip fails in place of skipping if all tests must run.
func skip(t *testing.T, reason string) {
	t.Helper()
	if os.Getenv("RAMKEEP_TEST_ALL") == "1" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}
