// Package trial has the kinds of run that experiments are made of.
package trial

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/ramkeep/ramkeep/app/eval/internal/report"
)

// quickDivisor shrinks a quick run.
const quickDivisor = 500

// Trial is one run of one contender.
type Trial interface {
	run(ctx context.Context, lab *Lab) (report.Measures, error)
}

// Lab is where trials run, one at a time.
type Lab struct {
	root, ramkeep string
	// dir is empty at the start of each trial.
	dir   string
	raw   string
	quick bool
}

// NewLab builds ramkeep into a new directory under dir. The raw device may be empty.
func NewLab(ctx context.Context, dir, raw string, quick bool) (*Lab, error) {
	source, err := output(exec.CommandContext(ctx, "go", "list", "-m", "-f", "{{.Dir}}", "github.com/ramkeep/ramkeep"))
	if err != nil {
		return nil, fmt.Errorf("find ramkeep's source, by running in app/eval: %w", err)
	}
	if dir, err = filepath.Abs(dir); err != nil {
		return nil, err
	}
	root, err := os.MkdirTemp(dir, "ramkeep-eval-")
	if err != nil {
		return nil, err
	}
	l := &Lab{root: root, ramkeep: filepath.Join(root, "ramkeep"), dir: filepath.Join(root, "trial"), raw: raw, quick: quick}
	if _, err := output(exec.CommandContext(ctx, "go", "build", "-C", strings.TrimSpace(string(source)), "-o", l.ramkeep, "./app/ramkeep")); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

// Need fails if a program is missing.
func (*Lab) Need(tools ...string) error {
	for _, tool := range tools {
		if _, err := exec.LookPath(tool); err != nil {
			return fmt.Errorf("%w: install it, or choose other experiments with -only", err)
		}
	}
	return nil
}

// Run runs a trial, and leaves the disk nothing to do during the next.
func (l *Lab) Run(ctx context.Context, t Trial) (report.Measures, error) {
	if err := os.Mkdir(l.dir, 0o700); err != nil {
		return nil, err
	}
	measures, err := t.run(ctx, l)
	if ctx.Err() != nil {
		err = errors.New("interrupted")
	}
	err = errors.Join(err, os.RemoveAll(l.dir))
	if !l.quick {
		syscall.Sync()
	}
	return measures, err
}

// Close removes all files.
func (l *Lab) Close() error { return os.RemoveAll(l.root) }

// scaled returns a count, or a small share of it in a quick run.
func (l *Lab) scaled(n int64) int64 {
	if l.quick {
		return n / quickDivisor
	}
	return n
}

// command runs in the trial's directory, where there is no config file. If the context ends,
// its children end too.
func (l *Lab) command(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.SysProcAttr = l.dir, &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	return cmd
}

func output(cmd *exec.Cmd) ([]byte, error) {
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w\n%s", cmd, err, &stderr)
	}
	return out, nil
}

func decode[Result any](cmd *exec.Cmd) (result Result, err error) {
	out, err := output(cmd)
	if err == nil {
		err = json.Unmarshal(out, &result)
	}
	return result, err
}
