package kv

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// A pace is how long a try goes unanswered before another joins it.
const (
	readPace  = 150 * time.Millisecond
	writePace = 250 * time.Millisecond
	pagePace  = 2 * time.Second
)

const (
	// tryLimit ends a try. It is longer than etcd's own limit on a request.
	tryLimit = 15 * time.Second
	// retryPause follows a failure, once every server has been tried.
	retryPause = 50 * time.Millisecond
	// An election is over within urgentFor. A call that takes longer meets an etcd
	// that is slow or down, and tries less often.
	urgentFor  = 1500 * time.Millisecond
	calmFactor = 4
)

var errNoAnswer = errors.New("no answer")

// tryFunc sends a request to one server.
type tryFunc[T any] func(context.Context, *clientv3.Client) (T, error)

type outcome[T any] struct {
	server *server
	value  T
	err    error
}

// call returns the first answer to try. It starts with the current server, and goes
// round the others whenever a try fails or is late. Late tries keep running, since a
// slow server cannot be told from a dead one. The same server is asked again, too:
// what it has passed on to a leader that is gone would only time out.
func call[T any](ctx context.Context, e *etcd, pace time.Duration, try tryFunc[T]) (T, error) {
	var none T
	if ctx.Err() != nil || e.life.Err() != nil {
		return none, e.interrupted(ctx)
	}
	tries, cancel := context.WithCancel(clientv3.WithRequireLeader(ctx))
	defer cancel()
	outcomes := make(chan outcome[T])
	next := time.NewTimer(0)
	defer next.Stop()

	started := time.Now()
	paced := func(d time.Duration) time.Duration {
		if time.Since(started) > urgentFor {
			return d * calmFactor
		}
		return d
	}
	order := e.servers.inOrder()
	first := order[0]
	var awaited *server // that of the newest try, until it fails
	var refusing []*server
	for {
		select {
		case <-next.C:
			if awaited != nil {
				e.servers.blame(awaited, errNoAnswer)
			}
			if len(order) == 0 {
				order = e.servers.inOrder()
			}
			target := order[0]
			awaited, order = target, order[1:]
			go func() {
				limited, cancel := context.WithTimeout(tries, tryLimit)
				defer cancel()
				value, err := attempt(limited, target, try)
				select {
				case outcomes <- outcome[T]{target, value, err}:
				case <-tries.Done():
				}
			}()
			next.Reset(paced(pace))

		case result := <-outcomes:
			if result.err == nil || final(result.err) {
				e.servers.answered(first, result.server)
				return result.value, result.err
			}
			if errors.Is(result.err, ErrRefused) && !e.committed.Load() && !slices.Contains(refusing, result.server) {
				refusing = append(refusing, result.server)
				if len(refusing) == e.servers.count() {
					return none, fmt.Errorf("%s: %w", result.server.address, result.err)
				}
			}
			if ctx.Err() == nil && !errors.Is(result.err, context.DeadlineExceeded) {
				e.servers.blame(result.server, result.err)
				e.warnOfRefusal(result.server.address, result.err)
			}
			if result.server == awaited {
				awaited = nil
				if len(order) > 0 {
					next.Reset(0)
				} else {
					next.Reset(paced(retryPause))
				}
			}

		case <-ctx.Done():
			return none, e.interrupted(ctx)
		case <-e.life.Done():
			return none, errClosed
		}
	}
}

// final reports whether err is etcd's answer to the request, which no other try
// would change.
func final(err error) bool {
	code := codeOf(err)
	return code == codes.InvalidArgument || code == codes.NotFound || code == codes.OutOfRange
}

func codeOf(err error) codes.Code {
	if known, ok := errors.AsType[rpctypes.EtcdError](err); ok {
		return known.Code()
	}
	return status.Code(err)
}

// warnOfRefusal tells, once a minute, of what only an operator can mend. Leases go on meanwhile,
// so nothing else would show it.
func (e *etcd) warnOfRefusal(address string, err error) {
	var message string
	switch code := codeOf(err); {
	case errors.Is(err, rpctypes.ErrNoSpace):
		message = `etcd is full, so no zone can be made or fail over; run "etcdctl compact", "etcdctl defrag" on ` +
			`every member, and then "etcdctl alarm disarm"`
	case errors.Is(err, ErrRefused), code == codes.ResourceExhausted, code == codes.Unauthenticated:
		message = "a server of etcd cannot be used; unless another can, no zone can be made or fail over"
	default:
		return
	}
	if now, last := time.Now().Unix(), e.warned.Load(); now-last >= 60 && e.warned.CompareAndSwap(last, now) {
		e.logger.Error(message, "server", address, "error", err)
	}
}

// interrupted is the error of a call whose context has ended, or else its Store.
func (e *etcd) interrupted(ctx context.Context) error {
	if ctx.Err() == nil {
		return errClosed
	}
	if obstacle := e.servers.lastObstacle(); obstacle != "" {
		return fmt.Errorf("%w (%s)", ctx.Err(), obstacle)
	}
	return ctx.Err()
}
