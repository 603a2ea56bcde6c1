package wiring

import (
	"crypto/tls"
	"net"

	"github.com/ramkeep/ramkeep/app/internal/config"
	"github.com/ramkeep/ramkeep/app/internal/secret"
)

// Guard is what protects the ports for clients and for the admin pages.
type Guard struct {
	Lock secret.Lock
	// TLS is the node's, or nil if it has no certificate.
	TLS *tls.Config

	security config.Security
	// exposed says what security.insecure has let pass.
	exposed error
}

// Guard reads the password and the certificates. It fails if the node must not start with them.
func (s *Setup) Guard() (*Guard, error) {
	g := &Guard{security: s.Config.Security}
	password, err := secret.Read(g.security.PasswordFile)
	if err != nil {
		return nil, &config.Error{Key: "security.password_file", Err: err}
	}
	g.Lock = secret.NewLock(password)
	if g.exposed = s.Config.Exposure(password != ""); g.exposed != nil && !g.security.Insecure {
		return nil, g.exposed
	}
	if g.security.CertFile != "" {
		credentials := g.security.Credentials()
		if err = credentials.Check(s.Config.Node.Address, s.Config.Node.PeerAddress); err == nil {
			g.TLS, err = credentials.TLSConfig()
		}
		if err != nil {
			return nil, &config.Error{Key: "security", Err: err}
		}
	}
	return g, nil
}

// secure makes a port speak TLS, if the node does. A certificate that a client shows must be good,
// whether or not it needs one.
func (g *Guard) secure(listener net.Listener, requireCertificate bool) net.Listener {
	if !g.security.ServesTLS() {
		return listener
	}
	config := g.TLS.Clone()
	if config.ClientAuth = tls.VerifyClientCertIfGiven; requireCertificate {
		config.ClientAuth = tls.RequireAndVerifyClientCert
	}
	return tls.NewListener(listener, config)
}
