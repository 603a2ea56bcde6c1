// Package ports finds room for local nodes, each of which takes a block of ports.
package ports

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"strconv"
	"sync/atomic"
)

const (
	// blockSize is the client port and the four above it.
	blockSize = 5
	// The blocks lie below the ports that the kernel gives to outgoing connections.
	firstPort = 20000
	blocks    = 1200
)

var (
	// origin is random, so that programs which ask at once hardly ever meet.
	origin = rand.Uint64N(blocks)
	// tried counts the blocks that this program has looked at, so that its own callers get different ones.
	tried atomic.Uint64
)

// FreeBlocks returns the loopback addresses of so many blocks that were free just now.
func FreeBlocks(ctx context.Context, count int) ([]string, error) {
	var (
		addresses []string
		last      error
	)
	for i := 0; i < blocks && len(addresses) < count; i++ {
		port := firstPort + int((origin+tried.Add(1))%blocks)*blockSize
		if err := tryBlock(ctx, port); err != nil {
			last = err
		} else {
			addresses = append(addresses, address(port))
		}
	}
	if len(addresses) < count {
		return nil, fmt.Errorf("cannot find %d blocks of %d free ports from %d to %d: %w", count, blockSize, firstPort, firstPort+blocks*blockSize-1, last)
	}
	return addresses, nil
}

func tryBlock(ctx context.Context, first int) error {
	for port := first; port < first+blockSize; port++ {
		listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address(port))
		if err != nil {
			return err
		}
		if err := listener.Close(); err != nil {
			return err
		}
	}
	return nil
}

func address(port int) string { return net.JoinHostPort("127.0.0.1", strconv.Itoa(port)) }
