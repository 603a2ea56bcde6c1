package rdma_test

import (
	"errors"
	"fmt"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/network/rdma"
	"github.com/ramkeep/ramkeep/network/tcp"
)

// All nodes of a cluster must make the same choice.
func ExampleNew() {
	var transport core.Transport
	transport, err := rdma.New()
	if errors.Is(err, errors.ErrUnsupported) {
		transport = tcp.New()
	}
	fmt.Println(transport != nil)
	// Output: true
}
