//go:build rdma && linux && cgo

package verbs

import (
	"context"
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// channel waits on Go's poller for a descriptor that a library owns.
type channel struct{ file *os.File }

func watch(fd int) (channel, error) {
	if err := unix.SetNonblock(fd, true); err != nil {
		return channel{}, err
	}
	own, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return channel{}, err
	}
	return channel{os.NewFile(uintptr(own), "rdma")}, nil
}

// await calls get until that fails with something other than EAGAIN, or succeeds.
func (c channel) await(get func() error) (err error) {
	raw, err := c.file.SyscallConn()
	if err != nil {
		return err
	}
	waitErr := raw.Read(func(uintptr) bool {
		for err = get(); errors.Is(err, unix.EINTR); {
			err = get()
		}
		return !errors.Is(err, unix.EAGAIN)
	})
	if waitErr != nil {
		return waitErr
	}
	return err
}

// awaitIn is await within a context. Once that has ended, the channel is of no further use.
func (c channel) awaitIn(ctx context.Context, get func() error) error {
	stop := context.AfterFunc(ctx, c.interrupt)
	err := c.await(get)
	if !stop() {
		return ctx.Err()
	}
	return err
}

// interrupt makes the pending await fail, and all later ones.
func (c channel) interrupt() { _ = c.file.SetReadDeadline(time.Unix(1, 0)) } // It may be closed.

func (c channel) close() { _ = c.file.Close() } // It may never have been opened.
