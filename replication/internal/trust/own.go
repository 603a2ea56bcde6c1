package trust

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"sync"
	"time"
)

// lookAgain is how often, at most, a certificate's files are read again.
const lookAgain = time.Second

// ownCertificate is the last good one that its files had.
type ownCertificate struct {
	files  Files
	roots  *x509.CertPool
	check  func(*tls.Certificate, *x509.CertPool) error
	logger *slog.Logger

	mu      sync.Mutex
	current *tls.Certificate
	looked  time.Time
	// complained says that the files were bad at the last look.
	complained bool
}

func (o *ownCertificate) read() error {
	o.looked = time.Now()
	certificate, err := tls.LoadX509KeyPair(o.files.Cert, o.files.Key)
	if err != nil {
		return fmt.Errorf("load the certificate %s with the key %s: %w", o.files.Cert, o.files.Key, err)
	}
	if err := o.check(&certificate, o.roots); err != nil {
		return err
	}
	if o.current != nil && !o.current.Leaf.Equal(certificate.Leaf) {
		o.logger.Info("took up a new certificate", "file", o.files.Cert, "expires", certificate.Leaf.NotAfter)
	}
	o.current = &certificate
	return nil
}

func (o *ownCertificate) get() *tls.Certificate {
	o.mu.Lock()
	defer o.mu.Unlock()
	if time.Since(o.looked) >= lookAgain {
		err := o.read()
		if err != nil && !o.complained {
			o.logger.Warn("keeping the last good certificate; the node would not start with its files as they are", "error", err)
		}
		o.complained = err != nil
	}
	return o.current
}
