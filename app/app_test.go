package app_test

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/ramkeep/ramkeep/app"
	"github.com/ramkeep/ramkeep/app/internal/ports"
	"github.com/ramkeep/ramkeep/backends/direct"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

// patience bounds a wait that ends at once unless there is a bug.
const patience = 30 * time.Second

// quietNode sets up a small node in dir, on free ports.
func quietNode(dir string) fx.Option {
	return fx.Options(
		app.Set("node.address", "127.0.0.1:0"),
		app.Set("node.data_dir", dir),
		app.Set("log.zone_size", "1MiB"),
		app.Set("log.segment_size", "64KiB"),
		app.Logger(slog.New(slog.DiscardHandler)),
	)
}

func start(t *testing.T, options ...fx.Option) *app.Node {
	t.Helper()
	node, err := app.Start(t.Context(), options...)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, node.Close()) })
	return node
}

func listen(t *testing.T, address string) net.Listener {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", address)
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

// freeAddress returns an address that was free a moment ago, as were the ports above it.
func freeAddress(t *testing.T) string {
	t.Helper()
	addresses, err := ports.FreeBlocks(t.Context(), 1)
	require.NoError(t, err)
	return addresses[0]
}

func sendPing(t *testing.T, address string) net.Conn {
	t.Helper()
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", address)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	_, err = io.WriteString(conn, "*1\r\n$4\r\nPING\r\n")
	require.NoError(t, err)
	return conn
}

func requirePong(t *testing.T, conn net.Conn) {
	t.Helper()
	require.NoError(t, conn.SetReadDeadline(time.Now().Add(patience)))
	reply := make([]byte, len("+PONG\r\n"))
	_, err := io.ReadFull(conn, reply)
	require.NoError(t, err)
	require.Equal(t, "+PONG\r\n", string(reply))
}

func TestChunksSurviveARestart(t *testing.T) {
	for _, transport := range []string{"tcp", "inproc"} {
		for _, durability := range []string{"sync", "async"} {
			t.Run(transport+"/"+durability, func(t *testing.T) {
				ctx := t.Context()
				options := fx.Options(quietNode(t.TempDir()),
					app.Set("transport.kind", transport),
					app.Set("replication.durability", durability),
					app.Set("log.flush_interval", "10s")) // so that async depends on the last flush
				node := start(t, options)
				requirePong(t, sendPing(t, node.Address()))
				ids, err := node.Store().Create(ctx, []byte("kept"), []byte("old"), []byte("deleted"))
				require.NoError(t, err)
				require.NoError(t, node.Store().Put(ctx, ids[1:2], [][]byte{[]byte("new")}))
				_, err = node.Store().Delete(ctx, ids[2])
				require.NoError(t, err)
				require.NoError(t, node.Close())

				values, err := start(t, options).Store().Get(ctx, ids...)
				require.NoError(t, err)
				require.Equal(t, [][]byte{[]byte("kept"), []byte("new"), nil}, values)
			})
		}
	}
}

func TestNodeOutlivesTheContextOfItsStart(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	node, err := app.Start(ctx, quietNode(t.TempDir()))
	cancel()
	require.NoError(t, err)
	_, err = node.Store().Create(t.Context(), []byte("value"))
	require.NoError(t, err)
	require.NoError(t, node.Close())
}

func TestStartReadsAConfigFileOnlyWhenTold(t *testing.T) {
	t.Chdir(t.TempDir())
	require.NoError(t, os.WriteFile("config.toml", []byte("[device]\nkind = 'dircet'"), 0o600))
	require.NoError(t, start(t, quietNode("data")).Close())

	_, err := app.Start(t.Context(), quietNode("data"), app.ConfigFile("config.toml"))
	require.EqualError(t, err, `config.toml, line 2: device.kind: got "dircet", want buffered, direct, memory or raw`)
}

func TestLaterSetWins(t *testing.T) {
	options := []fx.Option{quietNode(t.TempDir())}
	for range 20 { // fx shuffles them
		options = append(options, app.Set("device.kind", "earlier"))
	}
	_, err := app.Start(t.Context(), append(options, app.Set("device.kind", "last"))...)
	require.EqualError(t, err, `app.Set("device.kind", "last"): device.kind: got "last", want buffered, direct, memory or raw`)
}

func TestTakenClientPortFailsBeforeTheDataIsTouched(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "data")
	_, err := app.Start(t.Context(), quietNode(dir), app.Set("node.address", listen(t, "127.0.0.1:0").Addr().String()))
	require.ErrorContains(t, err, "address already in use; set node.address")
	require.NoDirExists(t, dir)
}

func TestSecondNodeOnADirectoryIsRefused(t *testing.T) {
	dir := t.TempDir()
	start(t, quietNode(dir))
	_, err := app.Start(t.Context(), quietNode(dir))
	require.ErrorIs(t, err, core.ErrLocked)
	require.ErrorContains(t, err, dir)
}

func TestFailedStartReleasesAllItTook(t *testing.T) {
	failure := errors.New("the program's own failure")
	for name, test := range map[string]struct {
		sabotage func(cancel context.CancelFunc) fx.Option
		want     string
	}{
		"peer port taken": {func(context.CancelFunc) fx.Option {
			return app.Set("node.peer_address", listen(t, "127.0.0.1:0").Addr().String())
		}, "set node.peer_address"},
		"invoke fails": {func(context.CancelFunc) fx.Option {
			return fx.Invoke(func(*replication.Store) error { return failure })
		}, "^" + failure.Error() + "$"},
		"start hook fails": {func(context.CancelFunc) fx.Option {
			return fx.Invoke(func(l fx.Lifecycle) { l.Append(fx.StartHook(func() error { return failure })) })
		}, "^" + failure.Error() + "$"},
		"cancelled in a start hook": {func(cancel context.CancelFunc) fx.Option {
			return fx.Invoke(func(l fx.Lifecycle) {
				l.Append(fx.StartHook(func(ctx context.Context) error { cancel(); return cmp.Or(ctx.Err(), failure) }))
			})
		}, "context canceled$"},
		"shut down by fx": {func(context.CancelFunc) fx.Option {
			return fx.Invoke(func(s fx.Shutdowner) error { return s.Shutdown() })
		}, "does not stop a node"},
		"cancelled before recovery": {func(cancel context.CancelFunc) fx.Option {
			return fx.Decorate(func(device core.Device) core.Device { cancel(); return device })
		}, "context canceled$"},
		"cancelled after recovery": {func(cancel context.CancelFunc) fx.Option {
			return fx.Invoke(func(*replication.Store) { cancel() })
		}, "context canceled$"},
	} {
		t.Run(name, func(t *testing.T) {
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			dir, address := t.TempDir(), freeAddress(t)
			_, err := app.Start(ctx, quietNode(dir), app.Set("node.address", address),
				app.Set("node.peer_address", "127.0.0.1:0"), test.sabotage(cancel))
			require.Error(t, err)
			require.Regexp(t, test.want, err.Error())

			listen(t, address)
			device, err := direct.Open(dir)
			require.NoError(t, err)
			require.NoError(t, device.Close())
		})
	}
}

func TestEarlyClientIsAnsweredOnlyOnceTheNodeServes(t *testing.T) {
	address := freeAddress(t)
	var early net.Conn
	start(t, quietNode(t.TempDir()), app.Set("node.address", address), app.Set("node.peer_address", "127.0.0.1:0"),
		fx.Invoke(func() {
			early = sendPing(t, address)
			require.NoError(t, early.SetReadDeadline(time.Now().Add(50*time.Millisecond)))
			_, err := early.Read(make([]byte, 1))
			require.ErrorIs(t, err, os.ErrDeadlineExceeded)
		}))
	requirePong(t, early)
}

func TestFailingStopHookDoesNotCostTheLastFlush(t *testing.T) {
	options := fx.Options(quietNode(t.TempDir()),
		app.Set("replication.durability", "async"), app.Set("log.flush_interval", "10s"))
	failure := errors.New("the hook's own failure")
	node, err := app.Start(t.Context(), options, fx.Invoke(func(l fx.Lifecycle, store *replication.Store) {
		l.Append(fx.StopHook(func(ctx context.Context) error {
			_, err := store.Create(ctx, []byte("last words"))
			return errors.Join(err, failure)
		}))
	}))
	require.NoError(t, err)
	require.ErrorIs(t, node.Close(), failure)
	require.ErrorIs(t, node.Close(), failure)
	require.Equal(t, 1, start(t, options).Cluster().Stats().Chunks)
}
