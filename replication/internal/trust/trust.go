// Package trust makes nodes prove to each other, with TLS, that they are nodes of one cluster.
//
// A node's certificate is signed by the cluster's CA, and is good for servers and for clients.
// One that is only good for clients opens no port that is meant for nodes.
package trust

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"time"

	"github.com/ramkeep/ramkeep/core"
)

// Files are in PEM.
type Files struct{ CA, Cert, Key string }

// Load returns a config for either end of a connection. It takes up a new certificate once its
// files have been replaced. The CA stays.
func (f Files) Load() (*tls.Config, error) {
	return f.load(&ownCertificate{logger: slog.New(slog.DiscardHandler), check: func(*tls.Certificate, *x509.CertPool) error { return nil }})
}

func (f Files) load(own *ownCertificate) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if f.CA != "" {
		text, err := os.ReadFile(f.CA)
		if err != nil {
			return nil, fmt.Errorf("read the CA's certificate: %w", err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(text) {
			return nil, fmt.Errorf("%s has no certificate in PEM", f.CA)
		}
		config.ClientCAs = config.RootCAs
	}
	if f.Cert == "" && f.Key == "" {
		return config, nil
	}
	own.files, own.roots, own.looked = f, config.RootCAs, time.Now()
	if err := own.read(); err != nil {
		return nil, err
	}
	config.GetCertificate = func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return own.get(), nil }
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return own.get(), nil }
	return config, nil
}

// Node is a node's TLS.
type Node struct {
	Files
	// Client is for dialling nodes, and Server for the ports that only nodes may use.
	Client, Server *tls.Config
}

// LoadNode fails unless others would accept the node at each of some addresses.
func (f Files) LoadNode(logger *slog.Logger, addresses ...string) (*Node, error) {
	if f.CA == "" || f.Cert == "" || f.Key == "" {
		return nil, errors.New("TLS between nodes needs all three files: the CA's certificate, the node's, and its key")
	}
	config, err := f.load(&ownCertificate{logger: logger, check: func(own *tls.Certificate, roots *x509.CertPool) error {
		chain, err := parseChain(own.Certificate)
		for _, address := range addresses {
			err = cmp.Or(err, verify(chain, roots, hostOf(address), x509.ExtKeyUsageServerAuth), verify(chain, roots, "", x509.ExtKeyUsageClientAuth))
		}
		if err != nil {
			return fmt.Errorf("other nodes would refuse %s; make a new one with \"ramkeep certs\": %w", f.Cert, err)
		}
		return nil
	}})
	if err != nil {
		return nil, err
	}
	server := config.Clone()
	server.ClientAuth = tls.RequireAndVerifyClientCert
	server.VerifyConnection = isNode(config.RootCAs)
	return &Node{Files: f, Client: config, Server: server}, nil
}

func parseChain(encoded [][]byte) (chain []*x509.Certificate, err error) {
	for _, der := range encoded {
		certificate, err := x509.ParseCertificate(der)
		if err != nil {
			return nil, err
		}
		chain = append(chain, certificate)
	}
	return chain, nil
}

// hostOf returns nothing for a wildcard, on which only a node alone listens.
func hostOf(address string) string {
	host, _, _ := net.SplitHostPort(address)
	if net.ParseIP(host).IsUnspecified() {
		return ""
	}
	return host
}

func verify(chain []*x509.Certificate, roots *x509.CertPool, host string, usage x509.ExtKeyUsage) error {
	if len(chain) == 0 {
		return errors.New("it has no certificate")
	}
	between := x509.NewCertPool()
	for _, certificate := range chain[1:] {
		between.AddCert(certificate)
	}
	_, err := chain[0].Verify(x509.VerifyOptions{Roots: roots, Intermediates: between, DNSName: host, KeyUsages: []x509.ExtKeyUsage{usage}})
	return err
}

func isNode(roots *x509.CertPool) func(tls.ConnectionState) error {
	return func(state tls.ConnectionState) error {
		if err := verify(state.PeerCertificates, roots, "", x509.ExtKeyUsageServerAuth); err != nil {
			return fmt.Errorf("the peer's certificate is not a node's: %w", err)
		}
		return nil
	}
}

// Secure returns a transport whose connections shake hands when they are first used.
func (n *Node) Secure(plain core.Transport) core.Transport { return transport{plain, n} }

type transport struct {
	plain core.Transport
	node  *Node
}

func (t transport) Listen(ctx context.Context, address string) (net.Listener, error) {
	plain, err := t.plain.Listen(ctx, address)
	if err != nil {
		return nil, err
	}
	return listener{plain, t.node.Server}, nil
}

func (t transport) Dial(ctx context.Context, address string) (net.Conn, error) {
	plain, err := t.plain.Dial(ctx, address)
	if err != nil {
		return nil, err
	}
	config := t.node.Client.Clone()
	if config.ServerName = hostOf(address); config.ServerName == "" {
		config.InsecureSkipVerify, config.VerifyConnection = true, isNode(config.RootCAs) // All is verified but the name.
	}
	return conn{tls.Client(plain, config)}, nil
}

type listener struct {
	net.Listener
	config *tls.Config
}

func (l listener) Accept() (net.Conn, error) {
	plain, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return conn{tls.Server(plain, l.config)}, nil
}

// conn closes without TLS's farewell, which could block. The messages have lengths of their own.
type conn struct{ *tls.Conn }

func (c conn) Close() error { return c.NetConn().Close() }
