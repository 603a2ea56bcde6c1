package remotebench

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"

	"github.com/ramkeep/ramkeep/app/internal/bench"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/remotelog"
)

// The chunks of a remote run travel over a Transport. Beside that, the two
// processes exchange JSON over the second one's standard input and output.
type (
	greeting struct{ Address string }
	request  struct {
		Call call
		Spec bench.Spec
	}
	// reply has a field for the result of each call.
	reply struct {
		DiskBytes      int64
		Reorganization bench.Reorganization
		Outcome        bench.Outcome
		Error          string
	}
)

// call names a method of [bench.Target].
type call string

const (
	callBeginUpdates call = "BeginUpdates"
	callEndUpdates   call = "EndUpdates"
	callFinish       call = "Finish"
)

// Serve is the second process of a remote run. It serves a log on a host until
// in ends, so it never outlives the first.
func Serve(ctx context.Context, local *bench.Local, transport core.Transport, host string, in io.Reader, out io.Writer) error {
	listener, err := transport.Listen(ctx, net.JoinHostPort(host, "0"))
	if err != nil {
		return err
	}
	server, err := remotelog.Serve(listener, local.Log, local.Options().Logger)
	if err != nil {
		return err
	}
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
			if r.Call == callFinish {
				_ = server.Close() // Before the log is.
			}
			err = replies.Encode(r.perform(ctx, local))
		case <-ctx.Done():
			return nil
		}
	}
	return err
}

func (r request) perform(ctx context.Context, local *bench.Local) reply {
	var (
		answer reply
		err    error
	)
	switch r.Call {
	case callBeginUpdates:
		answer.DiskBytes, err = local.BeginUpdates(ctx)
	case callEndUpdates:
		answer.Reorganization, err = local.EndUpdates(ctx)
	case callFinish:
		answer.Outcome, err = local.Finish(ctx, r.Spec, new(bench.Progress))
	default:
		err = fmt.Errorf("unknown call %q", r.Call)
	}
	if err != nil {
		answer.Error = err.Error()
	}
	return answer
}
