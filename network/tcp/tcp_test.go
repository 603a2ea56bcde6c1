package tcp_test

import (
	"testing"

	"go.uber.org/goleak"

	"github.com/ramkeep/ramkeep/conformance/transporttest"
	"github.com/ramkeep/ramkeep/network/tcp"
)

// The leak check shows that no socket lingers once both its ends are closed.
func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestConformance(t *testing.T) { transporttest.Run(t, transporttest.Harness{Transport: tcp.New()}) }

func BenchmarkStream(b *testing.B) {
	transporttest.Benchmark(b, transporttest.Harness{Transport: tcp.New()})
}
