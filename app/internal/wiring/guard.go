package wiring

import (
	"crypto/tls"
	"log/slog"
	"net"
	"os"

	"github.com/ramkeep/ramkeep/app/internal/config"
	"github.com/ramkeep/ramkeep/app/internal/secret"
	"github.com/ramkeep/ramkeep/replication"
)

// Guard is what protects the ports for clients and for the admin pages.
type Guard struct {
	Lock secret.Lock

	security config.Security
	// etcdPassword is for an external etcd.
	etcdPassword string
	// exposed says what security.insecure has let pass.
	exposed error
}

// Guard reads the passwords and the certificates. It fails if the node must not start with them.
func (s *Setup) Guard() (*Guard, error) {
	g := &Guard{security: s.Config.Security}
	password, err := secret.Read(g.security.PasswordFile)
	if err != nil {
		return nil, &config.Error{Key: "security.password_file", Err: err}
	}
	g.Lock = secret.NewLock(password)
	if path := g.security.EtcdPasswordFile; path != "" {
		if g.etcdPassword, err = secret.Read(path); err != nil {
			return nil, &config.Error{Key: "security.etcd_password_file", Err: err}
		}
	}
	if g.exposed = s.Config.Exposure(password != ""); g.exposed != nil && !g.security.Insecure {
		return nil, g.exposed
	}
	if g.security.CertFile != "" {
		err = g.security.Credentials().Check(s.Config.Node.Address, s.Config.Node.PeerAddress)
	}
	if err == nil {
		_, err = s.Config.NodeOptions().EtcdCredentials.TLSConfig()
	}
	if err != nil {
		return nil, &config.Error{Key: "security", Err: err}
	}
	return g, nil
}

// secure makes a port speak TLS, if the node does. A certificate that a client shows must be good,
// whether or not it needs one.
func (g *Guard) secure(listener net.Listener, node *replication.Node, requireCertificate bool) net.Listener {
	if !g.security.ServesTLS() {
		return listener
	}
	config := node.TLSConfig()
	if config.ClientAuth = tls.VerifyClientCertIfGiven; requireCertificate {
		config.ClientAuth = tls.RequireAndVerifyClientCert
	}
	return tls.NewListener(listener, config)
}

// warn tells of what the node starts with, though it should not.
func (g *Guard) warn(logger *slog.Logger) {
	if g.exposed != nil {
		logger.Warn("security.insecure is set: whoever can reach this node's ports may be able to read and change all data")
	}
	s := g.security
	for _, path := range []string{s.PasswordFile, s.KeyFile, s.EtcdKeyFile, s.EtcdPasswordFile} {
		if info, err := os.Stat(path); err == nil && info.Mode()&0o004 != 0 {
			logger.Warn("every user of this host can read a secret: run chmod o-r on it", "file", path)
		}
	}
}
