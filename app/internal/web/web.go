// Package web is a node's admin port: its status page, metrics, health and profiles. Nothing here
// changes anything.
package web

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/config"
	"github.com/ramkeep/ramkeep/app/internal/secret"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication"
)

// guessPause follows a wrong password.
const guessPause = 250 * time.Millisecond

// Node is what the pages need of a [replication.Node].
type Node interface {
	Status(ctx context.Context) (replication.Status, error)
	// Alive, Health and Err answer the probes, and must not block.
	Alive() error
	Health() error
	Err() error
}

// Config is what the pages tell of, and who may see them.
type Config struct {
	Log     *chunklog.Log
	Node    Node
	Metrics http.Handler
	// Address is the node's.
	Address string
	// Opened reports whether the node answers clients yet.
	Opened func() bool

	Lock secret.Lock
	// NeedCertificate says that the password is not enough.
	NeedCertificate bool
	// Secure wraps the listener in TLS, or leaves it as it is.
	Secure func(net.Listener) net.Listener
	// Refused is told of each wrong password.
	Refused func(client string, reason error)
	Logger  *slog.Logger
}

// Server serves one listener.
type Server struct {
	Config
	http     *http.Server
	loopback bool
	stop     context.CancelFunc
	ended    chan struct{}
	cluster  clusterView
}

// Serve takes the listener over, and returns at once.
func Serve(listener net.Listener, c Config) *Server {
	host, _, _ := net.SplitHostPort(listener.Addr().String())
	life, stop := context.WithCancel(context.Background())
	s := &Server{Config: c, loopback: config.IsLoopback(host), stop: stop, ended: make(chan struct{})}
	s.cluster.ask = func() (replication.Status, error) { return c.Node.Status(life) }

	private := http.NewServeMux()
	private.Handle("GET /metrics", c.Metrics)
	s.addPage(private)
	addProfiles(private)
	routes := http.NewServeMux()
	routes.HandleFunc("GET /livez", s.probe(c.Node.Alive))
	routes.HandleFunc("GET /healthz", s.probe(c.Node.Health))
	routes.HandleFunc("GET /readyz", s.probe(s.readiness))
	routes.Handle("/", s.guard(private))

	s.http = &http.Server{
		Handler: withHeaders(routes), BaseContext: func(net.Listener) context.Context { return life },
		ReadTimeout: 10 * time.Second, WriteTimeout: longestProfile + time.Minute, IdleTimeout: time.Minute, MaxHeaderBytes: 16 << 10,
		ConnState: new(crowd).track, ErrorLog: slog.NewLogLogger(c.Logger.Handler(), slog.LevelDebug),
	}
	go func() {
		defer close(s.ended)
		if err := s.http.Serve(c.Secure(listener)); !errors.Is(err, http.ErrServerClosed) {
			c.Logger.Error("the admin port has stopped", "error", err)
		}
	}()
	return s
}

// Close ends all requests.
func (s *Server) Close() error {
	s.stop()
	err := s.http.Close()
	<-s.ended
	return err
}

func withHeaders(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; frame-ancestors 'none'")
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Cache-Control", "no-store")
		next.ServeHTTP(w, r)
	})
}

// refusal returns the status and the reason for a request that may not see more than the health.
func (s *Server) refusal(r *http.Request) (status int, reason string) {
	if s.NeedCertificate && (r.TLS == nil || len(r.TLS.VerifiedChains) == 0) {
		return http.StatusForbidden, "this needs a client certificate"
	}
	if s.Lock.Open() {
		// A web page can give its own host's name the address 127.0.0.1, and then read what it is sent.
		host, _, err := net.SplitHostPort(r.Host)
		if err != nil {
			host = strings.Trim(r.Host, "[]")
		}
		if s.loopback && !config.IsLoopback(host) {
			return http.StatusForbidden, "a node without a password answers only under the name localhost, or a loopback address"
		}
		return 0, ""
	}
	password, given := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer ")
	if !given {
		_, password, given = r.BasicAuth()
	}
	if given && s.Lock.Opens([]byte(password)) {
		return 0, ""
	} else if given {
		s.Refused(r.RemoteAddr, errors.New("wrong password on the admin port"))
		time.Sleep(guessPause)
	}
	return http.StatusUnauthorized, "this needs the node's password, with any user name"
}

func (s *Server) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		status, reason := s.refusal(r)
		if status == 0 {
			next.ServeHTTP(w, r)
			return
		}
		if status == http.StatusUnauthorized {
			w.Header().Set("WWW-Authenticate", `Basic realm="ramkeep", charset="UTF-8"`)
		}
		http.Error(w, reason, status)
	})
}

// probe tells anyone whether a check passes, and those who may see the rest why not.
func (s *Server) probe(check func() error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		err := check()
		if err == nil {
			w.Header().Set("Content-Type", "text/plain; charset=utf-8")
			_, _ = io.WriteString(w, "ok\n") // The asker may have left.
			return
		}
		reason := "not ok"
		if status, _ := s.refusal(r); status == 0 {
			reason = fmt.Sprintf("not ok: %.4000s", err)
		}
		http.Error(w, reason, http.StatusServiceUnavailable)
	}
}

func (s *Server) readiness() error {
	if err := s.Node.Err(); err != nil || s.Opened() {
		return err
	}
	return errors.New("the node is starting")
}
