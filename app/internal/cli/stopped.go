package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/ramkeep/ramkeep/app/internal/offline"
	"github.com/ramkeep/ramkeep/app/internal/progress"
	"github.com/ramkeep/ramkeep/app/internal/wiring"
)

// aboutDir is in the help of each command that reads a stopped node's logs.
const aboutDir = `DIR is the node's data directory or, for the raw backend, also the block device
or image itself. Nothing in it is changed.`

// stoppedTask is work on the logs of a stopped node.
type stoppedTask struct {
	path string
	// doing starts the line of progress.
	doing string
	// streams says that work writes to standard output, where progress on the
	// same terminal would garble it.
	streams bool
	work    func(context.Context, *offline.Store) error
}

// run has erased its progress and released the storage when it returns.
func (t stoppedTask) run(flags *configFlags) error {
	cmd, ctx := flags.cmd, flags.cmd.Context()
	options, err := flags.options()
	if err != nil {
		return err
	}
	stopped, err := wiring.FindStopped(t.path, flags.defaults(), options)
	if err != nil {
		return err
	}
	var done offline.Progress
	if !t.streams || !progress.IsTerminal(cmd.OutOrStdout()) {
		defer progress.Start(cmd.ErrOrStderr(), func() string { return t.doing + ": " + done.String() })()
	}
	store, err := offline.Open(ctx, stopped.Kind, stopped.Open, &done)
	if errors.Is(err, offline.ErrNoLogs) {
		return fmt.Errorf("the %s device finds %w for %s: check the path, and that its disk is mounted", stopped.Kind, err, t.path)
	}
	if err != nil {
		return interrupted(err)
	}
	return errors.Join(t.work(ctx, store), store.Close())
}

// interrupted replaces the context's error, which means nothing to a user.
func interrupted(err error) error {
	if errors.Is(err, context.Canceled) {
		return errors.New("interrupted")
	}
	return err
}
