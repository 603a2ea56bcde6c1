package remote

import (
	"context"
	"errors"
	"fmt"
	"net"
	"syscall"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/login"
	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/app/internal/secret"
)

// A refused connection is tried again for startupWait, so that a script can
// start a node and use it in the next line.
const startupWait = 2 * time.Second

var remedies = map[login.Refusal]string{
	login.NoPassword:        "give its password with --password-file, or in " + secret.Variable,
	login.WrongPassword:     "check --password-file, or " + secret.Variable,
	login.PlainClient:       "name the cluster's CA with --ca-file, or give --tls",
	login.PlainNode:         "it speaks no TLS, so leave out --tls, --ca-file and --cert-file",
	login.NodeCertificate:   "name the cluster's CA with --ca-file, and give --addr a host that the node's certificate names",
	login.ClientCertificate: "give a valid certificate from the cluster's CA with --cert-file and --key-file",
}

// Dialer makes connections.
type Dialer struct {
	// Timeout is how long the node may stay silent. Zero leaves it to TCP's keep-alives.
	Timeout time.Duration
	Login   login.Login
}

// Dial connects to a node, which need not serve yet.
func (d Dialer) Dial(ctx context.Context, address string) (*Conn, error) {
	for start := time.Now(); ; time.Sleep(retryPause) {
		c, err := d.DialOnce(ctx, address)
		if !errors.Is(err, syscall.ECONNREFUSED) || time.Since(start) >= min(startupWait, d.Timeout) {
			return c, err
		}
	}
}

// DialOnce is Dial without the wait for a node that is about to listen.
func (d Dialer) DialOnce(ctx context.Context, address string) (*Conn, error) {
	socket, err := (&net.Dialer{Timeout: d.Timeout}).DialContext(ctx, "tcp", address)
	if err != nil && ctx.Err() != nil {
		return nil, ErrInterrupted
	} else if err != nil {
		return nil, fmt.Errorf("cannot reach a node at %s (%w): start one with 'ramkeep serve', or give its address with --addr",
			address, cause(err))
	}
	c := &Conn{Address: address, Dialer: d, socket: socket, stream: d.Login.Secure(socket, address)}
	c.Replies = resp.NewReplyReader(c)
	if d.Login.Password != "" {
		if err := c.Call(ctx, func() error { return c.Replies.Status("OK") }, d.Login.Command()...); err != nil {
			c.Close()
			return nil, err
		}
	}
	return c, nil
}
