// Package remotebench runs the benchmark on a backup server in a second process.
package remotebench

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os/exec"

	"github.com/ramkeep/ramkeep/app/internal/bench"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/remotelog"
)

// Remote is a log behind a backup server in a second process.
type Remote struct {
	*remotelog.Log
	process *exec.Cmd
	stdin   io.WriteCloser
	replies *json.Decoder
}

// StartRemote starts a process that calls [Serve], and connects to it.
func StartRemote(ctx context.Context, process *exec.Cmd, transport core.Transport) (*Remote, error) {
	stdin, err := process.StdinPipe()
	if err != nil {
		return nil, err
	}
	stdout, err := process.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := process.Start(); err != nil {
		return nil, fmt.Errorf("start the backup server: %w", err)
	}
	r := &Remote{process: process, stdin: stdin, replies: json.NewDecoder(stdout)}
	var hello greeting
	if err := r.replies.Decode(&hello); err != nil {
		return nil, errors.Join(errors.New("the backup server did not start"), r.Close())
	}
	if r.Log, err = remotelog.Dial(ctx, transport, hello.Address); err != nil {
		return nil, errors.Join(fmt.Errorf("%w; a remote run needs a transport that connects processes", err), r.Close())
	}
	return r, nil
}

// BeginUpdates implements [bench.Target].
func (r *Remote) BeginUpdates(ctx context.Context) (diskBytes int64, err error) {
	answer, err := r.ask(ctx, request{Call: callBeginUpdates})
	return answer.DiskBytes, err
}

// EndUpdates implements [bench.Target].
func (r *Remote) EndUpdates(ctx context.Context) (bench.Reorganization, error) {
	answer, err := r.ask(ctx, request{Call: callEndUpdates})
	return answer.Reorganization, err
}

// Finish implements [bench.Target].
func (r *Remote) Finish(ctx context.Context, spec bench.Spec, _ *bench.Progress) (bench.Outcome, error) {
	if err := r.Log.Close(); err != nil {
		return bench.Outcome{}, err
	}
	answer, err := r.ask(ctx, request{Call: callFinish, Spec: spec})
	return answer.Outcome, err
}

func (r *Remote) ask(ctx context.Context, question request) (reply, error) {
	defer context.AfterFunc(ctx, func() { _ = r.stdin.Close() })()
	var answer reply
	err := json.NewEncoder(r.stdin).Encode(question)
	if err == nil {
		err = r.replies.Decode(&answer)
	}
	if err == nil && answer.Error != "" {
		err = errors.New(answer.Error)
	}
	if err != nil {
		return reply{}, fmt.Errorf("backup server: %w", err)
	}
	return answer, nil
}

// Close has the second process clean up and end.
func (r *Remote) Close() error {
	if r.Log != nil {
		_ = r.Log.Close() // It cannot fail.
	}
	_ = r.stdin.Close() // It may be closed already.
	if err := r.process.Wait(); err != nil {
		return fmt.Errorf("backup server: %w", err)
	}
	return nil
}
