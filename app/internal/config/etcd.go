package config

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"
)

// HidePassword replaces the password of a URL in some text. The URL may be malformed and the password may
// have any characters, so it hides all between the colon after the user and the text's last @.
func HidePassword(text string) string {
	at := strings.LastIndexByte(text, '@')
	for i := range max(at, 0) {
		afterScheme := strings.HasSuffix(text[:i], "http") || strings.HasSuffix(text[:i], "https")
		if text[i] == ':' && (!afterScheme || !strings.HasPrefix(text[i:], "://")) {
			return text[:i] + ":xxxxx" + text[at:]
		}
	}
	return text
}

// withoutPasswords returns a copy of the config that may be shown.
func (c *Config) withoutPasswords() *Config {
	shown := *c
	shown.Cluster.Etcd = nil
	for _, endpoint := range c.Cluster.Etcd {
		shown.Cluster.Etcd = append(shown.Cluster.Etcd, HidePassword(endpoint))
	}
	return &shown
}

// splitEndpoint returns the host:port of an entry of cluster.etcd, and whether the entry asks for TLS.
func splitEndpoint(endpoint string) (address string, secure bool) {
	u, err := url.Parse(endpoint)
	// An @ beyond the host belongs to a password that was cut short by a character such as a slash.
	if err == nil && (u.Scheme == "http" || u.Scheme == "https") && !strings.Contains(u.Path+u.RawQuery+u.Fragment, "@") {
		return u.Host, u.Scheme == "https"
	}
	return endpoint, false
}

func (l *loader) validateEndpoints(endpoints []string) error {
	for _, endpoint := range endpoints {
		if address, _ := splitEndpoint(endpoint); reachable(address, 0) == nil {
			continue
		}
		want := `want HOST:PORT or a URL with a port, such as "http://127.0.0.1:2379"`
		if strings.Contains(endpoint, "@") {
			want += "; percent-encode its user and password, or move them to security.etcd_user and " +
				"security.etcd_password_file"
		}
		return l.invalid("cluster.etcd", endpoint, errors.New(want))
	}
	return nil
}

// etcdExposure returns an [*Error] if the node would reach an etcd beyond loopback without TLS.
func (c *Config) etcdExposure() error {
	if c.Security.EtcdCAFile != "" || c.Security.EtcdCertFile != "" {
		return nil
	}
	for _, endpoint := range c.Cluster.Etcd {
		address, secure := splitEndpoint(endpoint)
		if host, _, _ := net.SplitHostPort(address); !secure && !IsLoopback(host) {
			return &Error{Key: "cluster.etcd", Err: fmt.Errorf("%s is on another host, and would be reached without TLS. "+
				"Set etcd_ca_file, etcd_cert_file and etcd_key_file in [security]. Or, if the network is trusted, "+
				"set security.insecure = true", quote(endpoint))}
		}
	}
	return nil
}
