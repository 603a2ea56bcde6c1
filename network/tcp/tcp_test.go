package tcp_test

import (
	"testing"

	"go.uber.org/goleak"

	"github.com/ramkeep/ramkeep/network/internal/contract"
	"github.com/ramkeep/ramkeep/network/tcp"
)

// The leak check shows that no socket lingers once both its ends are closed.
func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestContract(t *testing.T) { contract.Test(t, tcp.New()) }

func BenchmarkStream(b *testing.B) { contract.Benchmark(b, tcp.New()) }
