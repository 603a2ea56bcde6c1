package trust

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// lookAgain is how often, at most, a certificate's files are read again.
	lookAgain = time.Second
	// lookLimit is how long a handshake waits for that.
	lookLimit = 100 * time.Millisecond
)

// ownCertificate is the last good one that its files had.
type ownCertificate struct {
	files  Files
	roots  *x509.CertPool
	check  func(*tls.Certificate, *x509.CertPool) error
	logger *slog.Logger

	current atomic.Pointer[tls.Certificate]

	mu     sync.Mutex
	looked time.Time
	// looking says that the files are being read.
	looking bool
	// complained says that the files were bad at the last look. Only whoever is looking uses it.
	complained bool
}

func (o *ownCertificate) read() error {
	certificate, err := tls.LoadX509KeyPair(o.files.Cert, o.files.Key)
	if err != nil {
		return fmt.Errorf("load the certificate %s with the key %s: %w", o.files.Cert, o.files.Key, err)
	}
	if err := o.check(&certificate, o.roots); err != nil {
		return err
	}
	if old := o.current.Swap(&certificate); old != nil && !old.Leaf.Equal(certificate.Leaf) {
		o.logger.Info("took up a new certificate", "file", o.files.Cert, "expires", certificate.Leaf.NotAfter)
	}
	return nil
}

// get waits only briefly for the files, so that a file system which hangs holds up no handshake.
func (o *ownCertificate) get() *tls.Certificate {
	if o.beginLook() {
		done := make(chan struct{})
		go func() {
			defer close(done)
			o.look()
		}()
		select {
		case <-done:
		case <-time.After(lookLimit):
		}
	}
	return o.current.Load()
}

// beginLook reports whether it falls to the caller to look at the files.
func (o *ownCertificate) beginLook() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.looking || time.Since(o.looked) < lookAgain {
		return false
	}
	o.looking = true
	return true
}

func (o *ownCertificate) look() {
	err := o.read()
	if err != nil && !o.complained {
		o.logger.Warn("keeping the last good certificate; the node would not start with its files as they are", "error", err)
	}
	o.complained = err != nil
	o.mu.Lock()
	defer o.mu.Unlock()
	o.looking, o.looked = false, time.Now()
}
