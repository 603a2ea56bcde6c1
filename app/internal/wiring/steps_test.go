package wiring_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/ramkeep/ramkeep/app/internal/config"
	"github.com/ramkeep/ramkeep/app/internal/plugin"
	"github.com/ramkeep/ramkeep/app/internal/wiring"
	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
)

type logLines struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *logLines) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(line)
}

func (l *logLines) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// frozenDisk is a device that hangs in one of its calls until it is thawed, whatever becomes of the context.
type frozenDisk struct {
	core.Device
	hangsIn string
	thawed  chan struct{}
	lists   atomic.Int32
	closed  chan struct{}
}

func (d *frozenDisk) call(name string) {
	if name == d.hangsIn {
		<-d.thawed
	}
}

func (d *frozenDisk) List() ([]string, error) {
	d.call(fmt.Sprint("list ", d.lists.Add(1))) // The first list comes before the engine's.
	return d.Device.List()
}

func (d *frozenDisk) Close() error {
	d.call("close")
	defer close(d.closed)
	return d.Device.Close()
}

func set(key, value string) fx.Option {
	return wiring.Override(config.Override{Origin: "test", Key: key, Value: value})
}

// slowNode is a node that is being started.
type slowNode struct {
	log    logLines
	disk   frozenDisk
	cancel context.CancelFunc
	// ended gets the outcome of the start, and of the stop that follows it.
	ended chan error
}

func startSlowNode(t *testing.T, hangsIn string, options ...fx.Option) *slowNode {
	n := &slowNode{ended: make(chan error, 1)}
	n.disk.hangsIn, n.disk.thawed, n.disk.closed = hangsIn, make(chan struct{}), make(chan struct{})
	open := func(context.Context, plugin.Env, struct{}) (_ core.Device, err error) {
		n.disk.call("open")
		n.disk.Device, err = memory.New(memory.Options{})
		return &n.disk, err
	}
	hook := func(l fx.Lifecycle) { l.Append(fx.StartHook(func() { n.disk.call("hook") })) }
	options = append(options, plugin.Register("frozen", struct{}{}, open), fx.Invoke(hook),
		set("device.kind", "frozen"), set("node.address", "127.0.0.1:0"), set("node.data_dir", t.TempDir()))
	ctx, cancel := context.WithCancel(t.Context())
	n.cancel = cancel
	go func() {
		node, err := wiring.StartOrAbandon(ctx, wiring.Inputs{LogTo: &n.log}, options...)
		if err == nil {
			err = node.Close()
		}
		n.ended <- err
	}()
	return n
}

func (n *slowNode) awaitLine(t *testing.T, text string) {
	t.Helper()
	logged := func() bool { return strings.Contains(n.log.String(), text) }
	require.Eventually(t, logged, time.Minute, 20*time.Millisecond, "want %s in %s", text, &n.log)
}

// The nodes wait side by side, so that the test takes the time of one wait.
func TestSlowStepOfAStartOrStopIsLogged(t *testing.T) {
	t.Parallel()
	pipes := map[string]string{"config": "", "password": "secret"}
	dir := t.TempDir()
	for name := range pipes {
		require.NoError(t, syscall.Mkfifo(filepath.Join(dir, name), 0o600))
	}
	const start, stop = `"the node is slow to start" waiting_to="`, `"the node is slow to stop" waiting_to="`
	nodes := map[string]*slowNode{
		start + "read the config ":       startSlowNode(t, "", wiring.File(filepath.Join(dir, "config"))),
		start + "read the passwords":     startSlowNode(t, "", set("security.password_file", dir+"/password")),
		start + "open the frozen device": startSlowNode(t, "open"),
		start + "open the logs":          startSlowNode(t, "list 2"),
		start + "run the program's own":  startSlowNode(t, "hook"),
		stop + "close the device":        startSlowNode(t, "close"),
	}
	for line, n := range nodes {
		n.awaitLine(t, line)
		close(n.disk.thawed)
	}
	for name, text := range pipes {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	for _, n := range nodes {
		require.NoError(t, <-n.ended)
		require.Contains(t, n.log.String(), "the wait is over")
	}
}

func TestStartOnAFrozenDiskIsAbandonedWhenToldToStop(t *testing.T) {
	t.Parallel()
	n := startSlowNode(t, "list 2")
	require.Eventually(t, func() bool { return n.disk.lists.Load() == 2 }, time.Minute, time.Millisecond)
	n.cancel()
	err := <-n.ended
	require.ErrorContains(t, err, "waiting to open the logs of the data directory")
	require.ErrorContains(t, err, "frozen, failing")
	require.False(t, errors.Is(err, context.Canceled), "it must not pass for a clean stop")

	close(n.disk.thawed)
	<-n.disk.closed
	n.awaitLine(t, "the wait is over")
}
