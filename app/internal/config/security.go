package config

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"

	"github.com/ramkeep/ramkeep/replication"
)

// Security is the table [security].
type Security struct {
	PasswordFile       string `toml:"password_file"`
	CAFile             string `toml:"ca_file"`
	CertFile           string `toml:"cert_file"`
	KeyFile            string `toml:"key_file"`
	ClientTLS          bool   `toml:"client_tls"`
	ClientCertificates bool   `toml:"client_certificates"`
	EtcdCAFile         string `toml:"etcd_ca_file"`
	EtcdCertFile       string `toml:"etcd_cert_file"`
	EtcdKeyFile        string `toml:"etcd_key_file"`
	EtcdUser           string `toml:"etcd_user"`
	EtcdPasswordFile   string `toml:"etcd_password_file"`
	Insecure           bool   `toml:"insecure"`
}

// Credentials returns the node's.
func (s Security) Credentials() replication.Credentials {
	return replication.Credentials{CAFile: s.CAFile, CertFile: s.CertFile, KeyFile: s.KeyFile}
}

// ServesTLS reports whether the ports for clients and for the admin pages do.
func (s Security) ServesTLS() bool { return s.CertFile != "" && s.ClientTLS }

func (l *loader) validateSecurity(s Security) error {
	files := [][2]string{{"security.ca_file", s.CAFile}, {"security.cert_file", s.CertFile}, {"security.key_file", s.KeyFile}}
	for i, file := range files {
		if next := files[(i+1)%len(files)]; file[1] != "" && next[1] == "" {
			return l.errorAt(file[0], fmt.Errorf("it needs %s too; \"ramkeep certs\" makes the files", next[0]))
		}
	}
	switch {
	case s.EtcdCertFile != "" && s.EtcdKeyFile == "":
		return l.errorAt("security.etcd_cert_file", errors.New("it needs security.etcd_key_file too"))
	case s.EtcdKeyFile != "" && s.EtcdCertFile == "":
		return l.errorAt("security.etcd_key_file", errors.New("it needs security.etcd_cert_file too"))
	case s.EtcdUser != "" && s.EtcdPasswordFile == "":
		return l.errorAt("security.etcd_user", errors.New("it needs security.etcd_password_file too"))
	case s.EtcdPasswordFile != "" && s.EtcdUser == "":
		return l.errorAt("security.etcd_password_file", errors.New("it needs security.etcd_user too"))
	case s.ClientCertificates && !s.ServesTLS():
		return l.errorAt("security.client_certificates", errors.New("it needs security.cert_file and security.client_tls"))
	default:
		return nil
	}
}

// Exposure returns an [*Error] if the node would listen beyond loopback without protection.
func (c *Config) Exposure(hasPassword bool) error {
	s := c.Security
	for _, port := range []struct {
		key, address string
		forClients   bool
	}{{"node.address", c.Node.Address, true}, {"node.admin_address", c.Node.AdminAddress, true}, {"node.peer_address", c.Node.PeerAddress, false}} {
		var lacks []string
		if port.forClients && !hasPassword {
			lacks = append(lacks, "a password")
		}
		if s.CertFile == "" || port.forClients && !s.ClientTLS {
			lacks = append(lacks, "TLS")
		}
		if host, _, _ := SplitAddress(port.address); len(lacks) > 0 && !IsLoopback(host) {
			return &Error{Key: port.key, Err: fmt.Errorf("%q can be reached from other hosts, and the node lacks %s. "+
				`Run "ramkeep certs HOST..." with the hosts of all nodes, and set password_file, ca_file, cert_file and key_file in [security] `+
				"to the files that it makes, with client_tls = true. Or, if everyone on the network may read and change all data, set security.insecure = true",
				port.address, strings.Join(lacks, " and "))}
		}
	}
	return c.etcdExposure()
}

// IsLoopback does not look a name up, since the answer may differ by the time it is used.
func IsLoopback(host string) bool {
	return strings.EqualFold(host, "localhost") || net.ParseIP(host).IsLoopback()
}

// The values of logging.format.
const (
	FormatText = "text"
	FormatJSON = "json"
)

// Logging is the table [logging].
type Logging struct {
	Format string `toml:"format"`
	Level  string `toml:"level"`
}

var levels = []string{"debug", "info", "warn", "error"}

// SlogLevel returns the least level that is logged.
func (l Logging) SlogLevel() (level slog.Level) {
	_ = level.UnmarshalText([]byte(l.Level)) // It is one of levels.
	return level
}
