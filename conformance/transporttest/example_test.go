package transporttest_test

import (
	"testing"

	"github.com/ramkeep/ramkeep/conformance/transporttest"
	"github.com/ramkeep/ramkeep/network/tcp"
)

// The whole test of a Transport.
func ExampleRun() {
	_ = func(t *testing.T) { // func TestConformance(t *testing.T)
		transporttest.Run(t, transporttest.Harness{Transport: tcp.New()})
	}
}
