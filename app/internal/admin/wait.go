package admin

import (
	"context"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/login"
	"github.com/ramkeep/ramkeep/app/internal/remote"
)

// Watch asks a node for the status again and again, with a pause in between, and hands it
// to see until that returns false or ctx ends. It connects again after a failure, so the
// node may start or restart meanwhile. It returns the failure of the last try, if any.
func Watch(ctx context.Context, dialer remote.Dialer, address string, pause time.Duration, see func(Status) (more bool)) error {
	var node Node
	hangUp := func() {
		if node.Conn != nil {
			node.Close()
			node.Conn = nil
		}
	}
	defer hangUp()
	for last := remote.ErrInterrupted; ; {
		var (
			status Status
			err    error
		)
		if node.Conn == nil {
			node.Conn, err = dialer.DialOnce(ctx, address)
		}
		if err == nil {
			status, err = node.Status(ctx)
		}
		switch {
		case login.RefusalOf(err) != login.None:
			return err
		case err != nil:
			hangUp()
		case !see(status):
			return nil
		}
		if err == nil || ctx.Err() == nil {
			last = err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return last
		}
	}
}
