package replication

import (
	"crypto/tls"
	"log/slog"

	"github.com/ramkeep/ramkeep/replication/internal/trust"
)

// Credentials are the PEM files for TLS. The zero value stands for none.
type Credentials struct {
	_ struct{}

	// CAFile has the certificates of the authorities that are trusted.
	CAFile string
	// CertFile and KeyFile are read again when they have been replaced.
	CertFile, KeyFile string
}

func (c Credentials) files() trust.Files {
	return trust.Files{CA: c.CAFile, Cert: c.CertFile, Key: c.KeyFile}
}

// Check fails unless other nodes would accept these as the credentials of a node at some addresses.
func (c Credentials) Check(addresses ...string) error {
	_, err := c.files().LoadNode(slog.New(slog.DiscardHandler), addresses...)
	return err
}

// TLSConfig returns a config for either end of a connection. Without a CAFile it trusts the
// system's authorities, and without the other two it shows no certificate.
func (c Credentials) TLSConfig() (*tls.Config, error) { return c.files().Load() }

// TLSConfig returns a config that shows the node's current certificate, for ports of the caller's own.
// It is nil without [Options.Credentials].
func (n *Node) TLSConfig() *tls.Config {
	if n.trust == nil {
		return nil
	}
	return n.trust.Client.Clone()
}
