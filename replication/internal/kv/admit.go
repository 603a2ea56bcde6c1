package kv

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	"github.com/ramkeep/ramkeep/replication/internal/event"
)

const (
	// refusalLasts is how long a server that was refused, or has refused us, is left alone.
	refusalLasts = 5 * time.Second
	// admitEvery is the least time between two logins to a server. Each is a write, and costs etcd much CPU.
	admitEvery = 250 * time.Millisecond
	// admitLimit ends a login or a check that gets no answer, since other calls wait for it.
	// A login that has run out of time gets twice as much at its next try, up to longestAdmitLimit.
	admitLimit        = 5 * time.Second
	longestAdmitLimit = 40 * time.Second
)

// Login is a user of etcd and its password. The zero value stands for none.
type Login struct{ User, Password string }

// admission is what comes before the calls to a server of an external etcd: the login, and the check of
// its version. A nil admission lets all calls through.
type admission struct {
	login Login
	conn  *grpc.ClientConn

	// passed says that calls may go ahead. token goes with each of them, unless it is nil.
	passed atomic.Bool
	token  atomic.Pointer[string]

	// turn lets one call do the work for all, and guards the rest.
	turn  event.Slots
	tried time.Time
	limit time.Duration // of the next try
	// refusal is the outcome of the last try, if that is one which only an operator can change.
	refusal error
}

func newAdmission(login Login) *admission {
	return &admission{login: login, turn: make(event.Slots, 1), limit: admitLimit}
}

// GetRequestMetadata adds the token to a call.
func (a *admission) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	if token := a.token.Load(); token != nil {
		return map[string]string{rpctypes.TokenFieldNameGRPC: *token}, nil
	}
	return nil, nil
}

// RequireTransportSecurity is false, since whether to use TLS is the operator's choice.
func (a *admission) RequireTransportSecurity() bool { return false }

// pass returns nil once calls may go to the server. The login goes on if ctx ends. Were it to end with
// each impatient call, a slow etcd would get ever more passwords to hash, and no login would finish.
func (a *admission) pass(ctx context.Context) error {
	if a == nil || a.passed.Load() {
		return nil
	}
	if err := a.turn.Take(ctx); err != nil {
		return err
	}
	result := make(chan error, 1)
	go func() {
		defer a.turn.Release()
		result <- a.admit(context.WithoutCancel(ctx))
	}()
	select {
	case err := <-result:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// admit logs in and checks the version, unless the last try has settled the matter. The caller has the turn.
func (a *admission) admit(ctx context.Context) error {
	if a.passed.Load() {
		return nil
	}
	if a.refusal != nil && time.Since(a.tried) < refusalLasts {
		return a.refusal
	}
	time.Sleep(admitEvery - time.Since(a.tried))
	ctx, cancel := context.WithTimeout(ctx, a.limit)
	defer cancel()
	err := a.logIn(ctx)
	if err == nil {
		err = a.checkVersion(ctx)
	}
	if codeOf(err) == codes.DeadlineExceeded {
		a.limit = min(2*a.limit, longestAdmitLimit)
	} else {
		a.limit = admitLimit
	}
	a.refusal = nil
	if errors.Is(err, ErrRefused) {
		a.refusal = err
	}
	if err == nil || a.refusal != nil || a.token.Load() != nil { // The server was reached.
		a.tried = time.Now()
	}
	a.passed.Store(err == nil)
	return err
}

// expire makes the next call log in and check the version again.
func (a *admission) expire() { a.passed.Store(false) }

// recheck comes before each watch, since the server may have come back in another version. It holds up
// no other call.
func (s *server) recheck(ctx context.Context) error {
	if s.admission == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, admitLimit)
	defer cancel()
	_, err := attempt(ctx, s, func(ctx context.Context, _ *clientv3.Client) (struct{}, error) {
		return struct{}{}, s.admission.checkVersion(ctx)
	})
	if errors.Is(err, ErrRefused) {
		s.admission.expire()
	}
	return err
}

func (a *admission) logIn(ctx context.Context) error {
	a.token.Store(nil) // etcd refuses even a login that carries a token which has expired.
	if a.login == (Login{}) {
		return nil
	}
	request := &etcdserverpb.AuthenticateRequest{Name: a.login.User, Password: a.login.Password}
	response, err := etcdserverpb.NewAuthClient(a.conn).Authenticate(ctx, request)
	switch err = rpctypes.Error(err); {
	case err == nil:
		a.token.Store(&response.Token)
		return nil
	case errors.Is(err, rpctypes.ErrAuthNotEnabled):
		return nil
	case errors.Is(err, rpctypes.ErrAuthFailed):
		return fmt.Errorf("%w: it does not accept the user %q with its password; correct security.etcd_user and "+
			"security.etcd_password_file, or the URL in cluster.etcd", ErrRefused, a.login.User)
	default:
		return err
	}
}

func (a *admission) checkVersion(ctx context.Context) error {
	status, err := etcdserverpb.NewMaintenanceClient(a.conn).Status(ctx, &etcdserverpb.StatusRequest{})
	switch err = rpctypes.Error(err); {
	case errors.Is(err, rpctypes.ErrPermissionDenied), errors.Is(err, rpctypes.ErrUserEmpty):
		return nil // No unsafe version restricts this call. The calls that follow tell if we lack a right.
	case err != nil:
		return err
	case !safeVersion(status.Version):
		return fmt.Errorf("%w: it has version %s, whose watches can report progress past changes that they have "+
			"not delivered, so a node could miss a failover; upgrade it to 3.4.31, 3.5.13 or later, or use "+
			"cluster.superpeers instead of cluster.etcd", ErrRefused, status.Version)
	default:
		return nil
	}
}

// safeVersion reports whether an etcd's progress notifications can be relied on. It gives a version that
// it cannot read the benefit of the doubt.
func safeVersion(version string) bool {
	var major, minor, patch int
	if _, err := fmt.Sscanf(strings.TrimPrefix(version, "v"), "%d.%d.%d", &major, &minor, &patch); err != nil {
		return true
	}
	if major != 3 {
		return major > 3
	}
	return minor > 5 || minor == 5 && patch >= 13 || minor == 4 && patch >= 31
}

// needsLogin reports whether a call has failed for want of a valid token. Tokens expire, and all become
// invalid when a user or a role is changed.
func needsLogin(err error) bool {
	return errors.Is(err, rpctypes.ErrInvalidAuthToken) || errors.Is(err, rpctypes.ErrAuthOldRevision) ||
		errors.Is(err, rpctypes.ErrUserEmpty)
}

// attempt makes one try of a call, on a server that has passed its admission.
func attempt[T any](ctx context.Context, s *server, try tryFunc[T]) (value T, err error) {
	if err := s.admission.pass(ctx); err != nil {
		return value, err
	}
	value, err = try(ctx, s.client)
	switch {
	case needsLogin(err) && s.admission != nil && s.admission.login != (Login{}):
		s.admission.expire()
		err = fmt.Errorf("logging in again: %s", err.Error()) // Not wrapped, since its code would end the call.
	case errors.Is(err, rpctypes.ErrUserEmpty):
		err = fmt.Errorf("%w: it wants a user and a password; set security.etcd_user and security.etcd_password_file",
			ErrRefused)
	case errors.Is(err, rpctypes.ErrPermissionDenied):
		err = fmt.Errorf("%w: permission denied; give the node's user a role that may read and write all keys under "+
			"cluster.etcd_prefix", ErrRefused)
	}
	return value, err
}
