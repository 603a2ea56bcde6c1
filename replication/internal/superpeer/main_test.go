package superpeer

import (
	"errors"
	"flag"
	"net/http"
	"net/http/httptest"
	"os"
	"sync/atomic"
	"testing"

	"github.com/ramkeep/ramkeep/replication/internal/hosts/hoststest"
)

// proxied counts the requests that have reached the proxy which the environment names.
var proxied atomic.Int64

// The tests mostly wait for etcd's timers, so more run at once than there are cores. The proxy is set
// here, because package http reads the environment only once.
func TestMain(m *testing.M) {
	hoststest.Install()
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		proxied.Add(1)
		w.WriteHeader(http.StatusBadGateway)
	}))
	defer proxy.Close()
	err := errors.Join(flag.Set("test.parallel", "8"), os.Setenv("HTTP_PROXY", proxy.URL), os.Setenv("HTTPS_PROXY", proxy.URL),
		os.Unsetenv("NO_PROXY"), os.Unsetenv("no_proxy"))
	if err != nil {
		panic(err)
	}
	m.Run()
}
