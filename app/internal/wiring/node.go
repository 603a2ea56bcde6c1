package wiring

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"go.uber.org/fx"

	"github.com/ramkeep/ramkeep/app/internal/config"
	"github.com/ramkeep/ramkeep/app/internal/metrics"
	"github.com/ramkeep/ramkeep/app/internal/server"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication"
)

// Node is a running node.
type Node struct {
	*replication.Node
	// Address is where clients connect, and AdminAddress where the status page is, with the real
	// ports in place of 0.
	Address, AdminAddress string
	// Close stops the node. Later calls wait for the first and share its result.
	Close func() error
}

// Start opens and recovers a node, and returns once it serves clients. The
// context bounds only this call. If it fails, nothing is left open.
func Start(ctx context.Context, inputs Inputs, options ...fx.Option) (*Node, error) {
	return (&builder{ctx: ctx}).startOrClose(inputs, fx.Options(options...))
}

// abandonAfter is how long [StartOrAbandon] waits for a start whose context has ended.
const abandonAfter = 10 * time.Second

// StartOrAbandon is [Start] for a process that exits if the start fails. No context interrupts a call to a disk that
// hangs. So if the start has not ended ten seconds after its context, this returns an error that names the step,
// and leaves the start to close what it has opened whenever that step ends.
func StartOrAbandon(ctx context.Context, inputs Inputs, options ...fx.Option) (*Node, error) {
	type outcome struct {
		node *Node
		err  error
	}
	b, ended := &builder{ctx: ctx}, make(chan outcome, 1)
	go func() {
		node, err := b.startOrClose(inputs, fx.Options(options...))
		ended <- outcome{node, err}
	}()
	var giveUp <-chan time.Time
	for cancelled := ctx.Done(); ; {
		select {
		case o := <-ended:
			return o.node, o.err
		case <-cancelled:
			cancelled, giveUp = nil, time.After(abandonAfter)
		case <-giveUp:
			defer b.steps.flushLog()
			return nil, b.steps.abandon()
		}
	}
}

func (b *builder) startOrClose(inputs Inputs, options fx.Option) (*Node, error) {
	inputs.steps = &b.steps
	node, err := b.start(inputs, options)
	if err != nil {
		if closeErr := b.close(); closeErr != nil {
			// The failed cleanup is what must not be taken for a clean stop.
			return nil, fmt.Errorf("%w, after the start had failed: %s", closeErr, err.Error())
		}
		return nil, err
	}
	return node, nil
}

// builder has the constructors of a node's parts, and closes what they open.
//
// The parts do not use fx's lifecycle. It runs no stop hook after a failed
// constructor, and once its context ends it abandons the running hook and skips
// the rest: a cancelled recovery would leave the data directory locked.
type builder struct {
	ctx     context.Context
	closers []func() error
	steps   steps
}

func (b *builder) start(inputs Inputs, options fx.Option) (*Node, error) {
	var (
		ports   *ports
		node    *replication.Node
		clients *server.Server
		logger  *slog.Logger
	)
	app, err := newApp(inputs,
		fx.Provide(
			b.readSecrets, metrics.New, b.listen, b.inspectDataDir, b.openDevice, b.openTransport, b.openLog,
			b.startNode, b.serveClients, b.awaitStore,
		),
		b.hookOptions(),
		fx.Provide(func(s *Setup) *slog.Logger { return s.Logger }),
		// The ports come first, so that a taken one does not cost a recovery.
		// Clients that connect early wait in their backlogs.
		fx.Module("node", fx.Populate(&ports), fx.Invoke(func(*replication.Store) {}), fx.Populate(&node, &clients, &logger)),
		options,
	)
	if err != nil {
		return nil, err
	}

	// These are the hooks of the program's own options. Without a deadline or a
	// cancellation, fx stops every one that it started.
	hookCtx := context.WithoutCancel(b.ctx)
	if err := app.Start(hookCtx); err != nil {
		return nil, err
	}
	b.onClose("run the stop hooks", checkProgram, func() error { return app.Stop(hookCtx) })
	if err := b.ctx.Err(); err != nil {
		return nil, err
	}

	chunks := node.Stats().Chunks
	b.onClose("stop serving clients", checkStacks, clients.Close) // Ahead of the stop hooks.
	clients.Open()
	address, admin := ports.clients.Addr().String(), ports.admin.Addr().String()
	logger.Info("serving", "address", address, "chunks", chunks, "admin_address", admin)
	b.steps.end()
	b.steps.flushLog()
	return &Node{Node: node, Address: address, AdminAddress: admin, Close: sync.OnceValue(b.close)}, nil
}

func (b *builder) readSecrets(s *Setup) (*Guard, error) {
	defer b.steps.beginProgram()
	b.steps.begin("read the passwords and certificates in [security]", checkFiles)
	guard, err := s.Guard()
	if err == nil {
		guard.warn(s.Logger)
	}
	return guard, err
}

func (b *builder) inspectDataDir(s *Setup) (*dataDir, error) {
	defer b.steps.beginProgram()
	b.steps.begin("read the data directory "+s.Config.Node.DataDir, checkDisk)
	return inspectDataDir(s)
}

func (b *builder) openDevice(s *Setup, dir *dataDir) (core.Device, error) {
	defer b.steps.beginProgram()
	b.steps.begin(fmt.Sprintf("open the %s device for the data directory %s", dir.chosen, dir.path), checkDisk)
	device, err := s.OpenDevice(b.ctx, s.Config.Node.DataDir)
	if err != nil {
		return nil, err
	}
	b.onClose("close the device", checkDisk, device.Close)
	unlock, err := dir.lock()
	if err != nil {
		return nil, err
	}
	b.onClose("unlock the data directory", checkDisk, unlock)
	return device, dir.admit(device)
}

func (b *builder) openTransport(s *Setup) (core.Transport, error) {
	defer b.steps.beginProgram()
	b.steps.begin("open the "+s.Config.Transport.Kind+" transport", checkStacks)
	transport, err := s.OpenTransport(b.ctx)
	if err != nil {
		return nil, err
	}
	if closer, ok := transport.(io.Closer); ok {
		b.onClose("close the transport", checkStacks, closer.Close)
	}
	return transport, nil
}

func (b *builder) openLog(s *Setup, dir *dataDir, device core.Device, m *metrics.Metrics) (*chunklog.Log, error) {
	options, err := s.LogOptions(b.ctx)
	if err != nil {
		return nil, err
	}
	defer b.steps.beginProgram()
	b.steps.begin("open the logs of the data directory "+dir.path,
		"large logs take time: if the disk is idle, "+checkDisk)
	log, err := chunklog.Open(b.ctx, m.Meter(device), options)
	if err != nil {
		return nil, dir.explain(err)
	}
	b.onClose("flush the logs", checkDisk, log.Close)
	return log, dir.bind(log.ID())
}

func (b *builder) startNode(
	s *Setup, guard *Guard, dir *dataDir, ports *ports, transport core.Transport, log *chunklog.Log,
) (_ *replication.Node, err error) {
	options := s.Config.NodeOptions()
	options.Log, options.Transport, options.Logger = log, transport, s.Logger
	options.EtcdUser, options.EtcdPassword = s.Config.Security.EtcdUser, guard.etcdPassword
	defer b.steps.beginProgram()
	b.steps.begin("read the node's identity and certificates, and listen on node.peer_address",
		checkDisk+"; if the address has a host name, check that the name server answers")
	options.Warnings = s.warnOfVolatileStorage()
	if host, port, _ := config.SplitAddress(options.Address); port == 0 {
		_, picked, _ := net.SplitHostPort(ports.clients.Addr().String())
		options.Address = net.JoinHostPort(host, picked)
	}
	if !dir.unused {
		options.MetadataDir = filepath.Join(s.Config.Node.DataDir, metadataDir)
	}
	if options.Placer, err = s.OpenPlacer(b.ctx); err != nil {
		return nil, err
	}
	node, err := replication.Start(b.ctx, options)
	if opErr, ok := errors.AsType[*net.OpError](err); ok && opErr.Op == "listen" {
		return nil, fmt.Errorf("%w; set node.peer_address to a free address of this host", err)
	}
	if err != nil {
		return nil, err
	}
	b.onClose("stop replication", "the last writes must reach their backups: "+checkDisk, node.Close)
	return node, nil
}

func (b *builder) awaitStore(node *replication.Node, _ *server.Server) (*replication.Store, error) {
	defer b.steps.beginProgram()
	b.steps.begin("join the cluster and recover the node's zones", checkCluster)
	return node.Store(), node.Ready(b.ctx)
}

// onClose adds a step to the stop. The advice is logged if that step takes long.
func (b *builder) onClose(doing, advice string, closer func() error) {
	b.closers = append(b.closers, func() error {
		b.steps.beginStop(doing, advice)
		if err := closer(); err != nil {
			return fmt.Errorf("%s: %w", doing, err)
		}
		return nil
	})
}

// close closes every part, the last opened first, whatever becomes of the others.
func (b *builder) close() error {
	defer b.steps.flushLog()
	defer b.steps.end()
	var errs []error
	for _, closer := range slices.Backward(b.closers) {
		errs = append(errs, closer())
	}
	return errors.Join(errs...)
}
