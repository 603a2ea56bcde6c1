package bench

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os/exec"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

// The chunks of a remote run travel over a Transport. Beside that, the two
// processes exchange JSON over the second one's standard input and output.
type (
	greeting struct{ Address string }
	request  struct{ Finish Spec }
	reply    struct {
		Outcome Outcome
		Error   string
	}
)

// Remote is a log behind a backup server in a second process.
type Remote struct {
	*replication.RemoteLog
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
	if r.RemoteLog, err = replication.DialBackup(ctx, transport, hello.Address); err != nil {
		return nil, errors.Join(fmt.Errorf("%w; a remote run needs a transport that connects processes", err), r.Close())
	}
	return r, nil
}

// Finish implements [Target].
func (r *Remote) Finish(ctx context.Context, spec Spec, _ *Progress) (Outcome, error) {
	defer context.AfterFunc(ctx, func() { _ = r.stdin.Close() })()
	var answer reply
	err := errors.Join(r.RemoteLog.Close(), json.NewEncoder(r.stdin).Encode(request{Finish: spec}))
	if err == nil {
		err = r.replies.Decode(&answer)
	}
	if err == nil && answer.Error != "" {
		err = errors.New(answer.Error)
	}
	if err != nil {
		return Outcome{}, fmt.Errorf("backup server: %w", err)
	}
	return answer.Outcome, nil
}

// Close has the second process clean up and end.
func (r *Remote) Close() error {
	if r.RemoteLog != nil {
		_ = r.RemoteLog.Close() // It cannot fail.
	}
	_ = r.stdin.Close() // It may be closed already.
	if err := r.process.Wait(); err != nil {
		return fmt.Errorf("backup server: %w", err)
	}
	return nil
}

// Serve is the second process of a remote run. It serves a log on loopback until
// in ends, so it never outlives the first.
func Serve(ctx context.Context, local *Local, transport core.Transport, in io.Reader, out io.Writer) error {
	listener, err := transport.Listen(ctx, "127.0.0.1:0")
	if err != nil {
		return err
	}
	server := replication.ServeBackup(listener, local.Log, local.Options().Logger)
	defer func() { _ = server.Close() }() // Only the log's errors matter here.

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	requests := make(chan request)
	go func() {
		defer cancel()
		for decoder := json.NewDecoder(in); ; {
			var r request
			if decoder.Decode(&r) != nil {
				return
			}
			select {
			case requests <- r:
			case <-ctx.Done():
			}
		}
	}()

	replies := json.NewEncoder(out)
	for err = replies.Encode(greeting{Address: listener.Addr().String()}); err == nil; {
		select {
		case r := <-requests:
			var answer reply
			if answer.Outcome, err = local.Finish(ctx, r.Finish, new(Progress)); err != nil {
				answer.Error = err.Error()
			}
			err = replies.Encode(answer)
		case <-ctx.Done():
			return nil
		}
	}
	return err
}
