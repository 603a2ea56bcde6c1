package wiring

import (
	"errors"
	"fmt"
	"net"

	"github.com/ramkeep/ramkeep/app/internal/metrics"
	"github.com/ramkeep/ramkeep/app/internal/server"
	"github.com/ramkeep/ramkeep/app/internal/web"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication"
)

// ports are those that are not for other nodes.
type ports struct{ clients, admin net.Listener }

// listen takes the guard so that no port is bound unless the node may start with it.
func (b *builder) listen(s *Setup, _ *Guard) (p *ports, err error) {
	for _, warning := range s.Warnings {
		s.Logger.Warn(string(warning))
	}
	p = new(ports)
	if p.clients, err = b.bind("node.address", s.Config.Node.Address); err == nil {
		p.admin, err = b.bind("node.admin_address", s.Config.Node.AdminAddress)
	}
	return p, err
}

func (b *builder) bind(key, address string) (net.Listener, error) {
	defer b.steps.beginProgram()
	b.steps.begin("listen on "+key+" "+address, checkAddress)
	listener, err := new(net.ListenConfig).Listen(b.ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; set %s to a free address of this host", err, key)
	}
	b.onClose("close "+key, checkStacks, func() error {
		if err := listener.Close(); !errors.Is(err, net.ErrClosed) { // its server closes it, if that got to run
			return err
		}
		return nil
	})
	return listener, nil
}

// serveClients comes before the node is ready, so that clients and operators hear why it is not.
func (b *builder) serveClients(s *Setup, p *ports, guard *Guard, m *metrics.Metrics, log *chunklog.Log, node *replication.Node) *server.Server {
	needCertificate := s.Config.Security.ClientCertificates
	clients := server.Serve(guard.secure(p.clients, node, needCertificate), server.Config{
		Node: node, Lock: guard.Lock, Logger: s.Logger, Acknowledged: m.Acknowledged,
		BufferLimit: s.Config.BufferLimit(), ReadTimeout: s.Config.Clients.ReadTimeout,
	})
	b.onClose("stop serving clients", checkStacks, clients.Close)

	m.Watch(metrics.Parts{Log: log, Node: node, Clients: clients, TLS: node.TLSConfig()})
	b.onClose("stop the admin pages", checkStacks, web.Serve(p.admin, web.Config{
		Log: log, Node: node, Metrics: m.Handler(), Address: node.Address(), Opened: clients.IsOpen,
		Lock: guard.Lock, NeedCertificate: needCertificate, Logger: s.Logger, Refused: clients.Refuse,
		Secure: func(l net.Listener) net.Listener { return guard.secure(l, node, false) }, // The health routes need no certificate.
	}).Close)
	return clients
}
