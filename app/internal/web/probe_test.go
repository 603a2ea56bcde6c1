package web

import (
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/metrics"
	"github.com/ramkeep/ramkeep/app/internal/server"
	"github.com/ramkeep/ramkeep/core"
)

// get returns a handler's answer, and fails the test if the handler hangs.
func get(t *testing.T, handler http.Handler, route string) *httptest.ResponseRecorder {
	t.Helper()
	reply, answered := httptest.NewRecorder(), make(chan struct{})
	go func() {
		defer close(answered)
		handler.ServeHTTP(reply, httptest.NewRequest(http.MethodGet, "http://localhost"+route, nil))
	}()
	select {
	case <-answered:
	case <-time.After(patience):
		t.Fatalf("%s does not answer", route)
	}
	return reply
}

func metricsOf(t *testing.T, s *site) http.Handler {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	clients := server.Serve(listener, server.Config{Node: s.node.Node, Logger: slog.New(slog.DiscardHandler)})
	t.Cleanup(func() { require.NoError(t, clients.Close()) })
	m := metrics.New()
	m.Watch(metrics.Parts{Log: s.Log, Node: s.node.Node, Clients: clients})
	return m.Handler()
}

// jamMaster has a reader keep the master's lock while a writer waits for it, until the returned function is called.
func jamMaster(t *testing.T, s *site) (release func()) {
	t.Helper()
	names, key := s.node.Store().Names(), []byte("key")
	_, _, err := names.Set(t.Context(), key, key, core.SetOptions{})
	require.NoError(t, err)
	var callers sync.WaitGroup
	inside, released := make(chan struct{}), make(chan struct{})
	callers.Go(func() {
		// Both calls may fail, since the node gives up its lease meanwhile.
		_ = names.Visit(t.Context(), [][]byte{key}, func(core.Entry, bool) error {
			close(inside)
			<-released
			return nil
		})
	})
	<-inside
	callers.Go(func() { _, _, _ = names.Set(t.Context(), key, key, core.SetOptions{}) })
	return sync.OnceFunc(func() {
		close(released)
		callers.Wait()
	})
}

func TestStuckMasterFailsTheProbesAndKeepsNoRouteFromAnswering(t *testing.T) {
	t.Parallel()
	s := serve(t, "")
	routes, scrapes := s.http.Handler, metricsOf(t, s)
	awaitProbes := func(want int) {
		t.Helper()
		for deadline := time.Now().Add(patience); ; time.Sleep(100 * time.Millisecond) {
			alive, healthy := get(t, routes, "/livez"), get(t, routes, "/healthz")
			if alive.Code == want && healthy.Code == want {
				return
			}
			require.True(t, time.Now().Before(deadline), "/livez: %s/healthz: %s", alive.Body, healthy.Body)
		}
	}
	awaitProbes(http.StatusOK)

	release := jamMaster(t, s)
	defer release()
	awaitProbes(http.StatusServiceUnavailable)
	assert.Contains(t, get(t, routes, "/livez").Body.String(), "makes no progress")
	assert.Contains(t, get(t, scrapes, "/metrics").Body.String(), "\nramkeep_chunks ")
	assert.Equal(t, http.StatusOK, get(t, routes, "/page/logs").Code)
	assert.NotContains(t, get(t, routes, "/page/cluster").Body.String(), `"healthy":true`)
	get(t, routes, "/readyz")

	release()
	awaitProbes(http.StatusOK)
}
