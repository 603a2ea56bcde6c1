// Package certs makes a cluster's CA, certificates and password.
package certs

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"
)

const (
	caName       = "ca"
	passwordName = "password"
	caLifetime   = 20 * 365 * 24 * time.Hour
	// skew lets hosts whose clocks are behind accept a new certificate.
	skew = time.Hour
)

var hostName = regexp.MustCompile(`^[A-Za-z0-9_]([A-Za-z0-9_.-]{0,198}[A-Za-z0-9_])?$`)

// Subject is whom a certificate is for.
type Subject struct {
	// Names are a node's host names and IP addresses, or a client's one name. The first names the files.
	Names  []string
	Client bool
}

// Check fails if a subject has a name that no certificate or file could have.
func (s Subject) Check() error {
	for _, name := range s.Names {
		if ip := net.ParseIP(name); ip.IsUnspecified() || ip == nil && !hostName.MatchString(name) {
			return fmt.Errorf("%.80q is no host name or IP address: give that by which others reach the node, without a port", name)
		}
	}
	if strings.EqualFold(s.Names[0], caName) {
		return fmt.Errorf("the name %q is taken by the CA's files: put another first", caName)
	}
	return nil
}

func (s Subject) file() string { return strings.ReplaceAll(s.Names[0], ":", "_") }

// renewing returns the subject of the certificate in a file, with any names that are new.
func (s Subject) renewing(path string) (Subject, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return s, fmt.Errorf("cannot renew %s (%w): check the name, or leave out --renew", s.Names[0], err)
	}
	block, _ := pem.Decode(text)
	if block == nil {
		block = new(pem.Block)
	}
	old, err := x509.ParseCertificate(block.Bytes)
	if err != nil {
		return s, fmt.Errorf("cannot renew %s (%w): remove it, and make a new one", path, err)
	}
	s.Names, s.Client = slices.Concat(s.Names, old.DNSNames), !slices.Contains(old.ExtKeyUsage, x509.ExtKeyUsageServerAuth)
	for _, ip := range old.IPAddresses {
		s.Names = append(s.Names, ip.String())
	}
	return s, nil
}

// Request says what to make.
type Request struct {
	Dir      string
	Subjects []Subject
	// NotAfter is when the subjects' certificates expire.
	NotAfter time.Time
	// Renew replaces certificates that exist. They keep their keys, their names and their kind.
	Renew bool
}

// Make adds to a directory what it lacks, and returns the files that it has written.
func Make(r Request) (written []string, err error) {
	m := maker{dir: r.Dir}
	seen := map[string]bool{}
	subjects := slices.Clone(r.Subjects)
	for i, s := range subjects {
		path := m.path(s.file() + ".crt")
		switch {
		case seen[path]:
			err = fmt.Errorf("%s is named twice", s.Names[0])
		case r.Renew:
			subjects[i], err = s.renewing(path)
		case exists(path):
			err = fmt.Errorf("%s exists: add --renew to replace it", path)
		}
		if seen[path] = true; err != nil {
			return nil, err
		}
	}
	if keys, _ := filepath.Glob(m.path("*.key")); len(keys) > 0 && !exists(m.path(caName+".crt")) {
		return nil, fmt.Errorf("%s has keys, but no %s.crt: put that back, or make a new CA with new keys in another --dir", r.Dir, caName)
	}
	if err := os.MkdirAll(r.Dir, 0o700); err != nil {
		return nil, err
	}
	ca, err := m.authority()
	for _, s := range subjects {
		if err == nil {
			err = m.issue(s.file(), template(s, r.NotAfter), &ca)
		}
	}
	if err == nil && !exists(m.path(passwordName)) {
		err = m.write(passwordName, []byte(rand.Text()+"\n"), 0o600)
	}
	return m.written, err
}

func template(s Subject, notAfter time.Time) *x509.Certificate {
	c := &x509.Certificate{
		Subject: pkix.Name{CommonName: s.Names[0][:min(len(s.Names[0]), 64)]}, NotAfter: notAfter, BasicConstraintsValid: true,
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	}
	if s.Client {
		return c
	}
	c.ExtKeyUsage = append(c.ExtKeyUsage, x509.ExtKeyUsageServerAuth)
	for _, name := range slices.Compact(slices.Sorted(slices.Values(append([]string{"localhost", "127.0.0.1", "::1"}, s.Names...)))) {
		if ip := net.ParseIP(name); ip != nil {
			c.IPAddresses = append(c.IPAddresses, ip)
		} else {
			c.DNSNames = append(c.DNSNames, name)
		}
	}
	return c
}

type maker struct {
	dir     string
	written []string
}

func (m *maker) path(name string) string { return filepath.Join(m.dir, name) }

func exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

func (m *maker) authority() (tls.Certificate, error) {
	if !exists(m.path(caName + ".crt")) {
		err := m.issue(caName, &x509.Certificate{
			Subject: pkix.Name{CommonName: "ramkeep CA " + rand.Text()[:8]}, NotAfter: time.Now().Add(caLifetime),
			IsCA: true, BasicConstraintsValid: true, MaxPathLenZero: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
		}, nil)
		if err != nil {
			return tls.Certificate{}, err
		}
	}
	ca, err := tls.LoadX509KeyPair(m.path(caName+".crt"), m.path(caName+".key"))
	if err != nil {
		return ca, fmt.Errorf("load the CA in %s, whose key signs new certificates: %w", m.dir, err)
	}
	return ca, nil
}

// issue writes a certificate that a CA signs, or without one that signs itself.
func (m *maker) issue(name string, c *x509.Certificate, ca *tls.Certificate) error {
	key, err := m.key(name + ".key")
	if err != nil {
		return err
	}
	if c.NotBefore = time.Now().Add(-skew); c.NotAfter.Before(c.NotBefore) {
		c.NotBefore = c.NotAfter.Add(-skew)
	}
	if ca == nil {
		ca = &tls.Certificate{Leaf: c, PrivateKey: key}
	}
	der, err := x509.CreateCertificate(rand.Reader, c, ca.Leaf, key.Public(), ca.PrivateKey)
	if err != nil {
		return fmt.Errorf("sign %s: %w", name, err)
	}
	return m.write(name+".crt", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o644)
}

// key keeps one that exists, so that a renewal replaces a single file.
func (m *maker) key(name string) (*ecdsa.PrivateKey, error) {
	if text, err := os.ReadFile(m.path(name)); err == nil {
		if block, _ := pem.Decode(text); block != nil {
			parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
			if key, ok := parsed.(*ecdsa.PrivateKey); ok {
				return key, nil
			}
		}
		return nil, fmt.Errorf("%s is not a key that this command has made: move it away", m.path(name))
	} else if !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	return key, m.write(name, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), 0o600)
}

// write leaves the old content or the new.
func (m *maker) write(name string, content []byte, mode fs.FileMode) error {
	draft, err := os.CreateTemp(m.dir, ".draft-")
	if err != nil {
		return err
	}
	_, err = draft.Write(content)
	if err = errors.Join(err, draft.Chmod(mode), draft.Sync(), draft.Close()); err == nil {
		err = os.Rename(draft.Name(), m.path(name))
	}
	if err != nil {
		return errors.Join(err, os.Remove(draft.Name()))
	}
	m.written = append(m.written, m.path(name))
	return nil
}
