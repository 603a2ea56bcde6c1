// Package daemon runs servers that speak the Redis protocol on loopback.
package daemon

import (
	"context"
	"fmt"
	"net"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/bench"
	"github.com/ramkeep/ramkeep/app/internal/ports"
	"github.com/ramkeep/ramkeep/app/internal/remote"
)

// Patience bounds each wait for a server.
const Patience = 5 * time.Minute

// Daemon is a running server. It ends with the context that it was started in, at the latest.
type Daemon struct {
	Address string
	// Conn is set once it serves.
	Conn *remote.Conn

	cmd    *exec.Cmd
	log    strings.Builder
	exited chan struct{}
}

// StartRedis returns once Redis has loaded what is in a directory. It syncs each write before it answers.
func StartRedis(ctx context.Context, dir string, options ...string) (*Daemon, error) {
	addresses, err := ports.FreeBlocks(ctx, 1)
	if err != nil {
		return nil, err
	}
	host, port, _ := net.SplitHostPort(addresses[0])
	d, err := start(ctx, dir, addresses[0], "redis-server", append([]string{
		"--bind", host, "--port", port, "--appendonly", "yes", "--appendfsync", "always", "--save", "", "--rdbcompression", "no",
	}, options...)...)
	if err != nil {
		return nil, err
	}
	return d, d.Await(ctx)
}

// StartNode starts "ramkeep serve" in a directory, and does not wait for it.
func StartNode(ctx context.Context, program, dir, address string, settings ...string) (*Daemon, error) {
	args := []string{"serve", "--set=node.address=" + address}
	for _, setting := range settings {
		args = append(args, "--set="+setting)
	}
	return start(ctx, dir, address, program, args...)
}

func start(ctx context.Context, dir, address, program string, args ...string) (*Daemon, error) {
	d := &Daemon{Address: address, cmd: exec.CommandContext(ctx, program, args...), exited: make(chan struct{})}
	d.cmd.Dir, d.cmd.Stdout, d.cmd.Stderr = dir, &d.log, &d.log
	if err := d.cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		defer close(d.exited)
		_ = d.cmd.Wait() // ProcessState tells.
	}()
	return d, nil
}

// Await returns once the server answers PING. If it fails, the server is gone.
func (d *Daemon) Await(ctx context.Context) (err error) {
	for deadline := time.Now().Add(Patience); time.Now().Before(deadline); {
		if d.Conn, err = (remote.Dialer{Timeout: Patience}).DialOnce(ctx, d.Address); err == nil {
			if err = d.Conn.Call(ctx, func() error { return d.Conn.Replies.Status("PONG") }, "PING"); err == nil {
				return nil
			}
			d.Conn.Close()
		}
		select {
		case <-time.After(5 * time.Millisecond):
		case <-d.exited:
			deadline = time.Time{}
		}
	}
	d.Kill()
	return fmt.Errorf("%s does not serve: %w\n%s", d.cmd.Path, err, &d.log)
}

// Memory returns a line of the process's status, such as VmRSS, in bytes.
func (d *Daemon) Memory(field string) int64 { return bench.Memory(d.cmd.Process.Pid, field) }

// Kill is kill -9. It may be called again.
func (d *Daemon) Kill() { d.end(syscall.SIGKILL) }

// Stop ends the server cleanly.
func (d *Daemon) Stop() error {
	if d.end(syscall.SIGTERM); !d.cmd.ProcessState.Success() {
		return fmt.Errorf("%s has ended with %v\n%s", d.cmd.Path, d.cmd.ProcessState, &d.log)
	}
	return nil
}

func (d *Daemon) end(signal syscall.Signal) {
	_ = d.cmd.Process.Signal(signal) // It may be gone.
	if <-d.exited; d.Conn != nil {
		d.Conn.Close()
	}
}
