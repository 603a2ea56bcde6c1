package released

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

const module = "github.com/ramkeep/ramkeep"

// aliasedTypes are the internal types that a public package exports under an alias, named as apidiff
// names them. apidiff compares an alias only by the name of its target, and not by fields and methods.
var aliasedTypes = []string{"./app/internal/plugin.Env", "./app/internal/config.Size"}

// exportAPI has apidiff describe the module in dir, and returns the file with the description.
func exportAPI(t *testing.T, dir string) string {
	t.Helper()
	if _, err := exec.LookPath("apidiff"); err != nil {
		skip(t, "apidiff is not on the PATH: run 'go install golang.org/x/exp/cmd/apidiff@VERSION' "+
			"with the version that .ci/run names")
	}
	// "go test" reuses a result until something changes that the test itself has looked at.
	require.NoError(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && entry.Name() == ".git" {
			return fs.SkipDir
		}
		return err
	}))
	file := filepath.Join(t.TempDir(), "api")
	_, err := output(dir, "apidiff", "-m", "-w", file, module)
	require.NoError(t, err)
	return file
}

// incompatibleChanges returns a line for each change that could keep a user's program from compiling.
func incompatibleChanges(t *testing.T, oldDir, newDir string) []string {
	t.Helper()
	oldAPI, newAPI := exportAPI(t, oldDir), exportAPI(t, newDir)
	public, err := output(".", "apidiff", "-m", "-incompatible", oldAPI, newAPI)
	require.NoError(t, err)
	changes := slices.Collect(strings.Lines(string(public)))

	all, err := output(".", "apidiff", "-m", "-incompatible", "-allow-internal", oldAPI, newAPI)
	require.NoError(t, err)
	for line := range strings.Lines(string(all)) {
		// A pointer's method is written as "PACKAGE.(*Type).Method".
		subject, _, _ := strings.Cut(strings.NewReplacer("- ", "", "(*", "", ")", "").Replace(line), ":")
		for _, aliased := range aliasedTypes {
			if strings.HasPrefix(subject+".", aliased+".") {
				changes = append(changes, line)
			}
		}
	}
	return changes
}

func TestGoAPIOfEveryReleaseIsKept(t *testing.T) {
	t.Parallel()
	Each(t, func(t *testing.T, release Release) {
		require.Empty(t, incompatibleChanges(t, release.Source(t), ModuleRoot(t)))
	})
}

func TestIncompatibleChangesOfTheGoAPIAreFound(t *testing.T) {
	t.Parallel()
	write := func(packages map[string]string) string {
		root := t.TempDir()
		require.NoError(t, os.WriteFile(filepath.Join(root, "go.mod"), []byte("module "+module+"\ngo 1.26\n"), 0o600))
		for dir, code := range packages {
			require.NoError(t, os.MkdirAll(filepath.Join(root, dir), 0o700))
			code = "package " + filepath.Base(dir) + "\n" + code
			require.NoError(t, os.WriteFile(filepath.Join(root, dir, "code.go"), []byte(code), 0o600))
		}
		return root
	}
	const aliases = `import "` + module + `/app/internal/plugin"; type Env = plugin.Env`
	changes := incompatibleChanges(t, write(map[string]string{
		"core":                "type Device interface{ Close() }; func Open(string) {}",
		"selection":           "func Basic() {}",
		"app":                 aliases,
		"app/internal/plugin": "type Env struct{ DataDir string }; func (*Env) Check() {}; type Envelope int",
	}), write(map[string]string{
		"core":                "type Device interface{ Close(); Trim() }; func Open(string, int) {}; func New() {}",
		"app":                 aliases,
		"app/internal/plugin": "type Env struct{ Dir string }",
	}))
	broken := []string{"Device.Trim", "core.Open", "selection: removed", "Env.DataDir", "Check: removed"}
	for _, name := range broken {
		require.Contains(t, strings.Join(changes, ""), name)
	}
	require.Len(t, changes, len(broken), "additions and internal changes are allowed")
}
