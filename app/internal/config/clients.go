package config

import (
	"fmt"
	"time"
)

const (
	defaultBufferLimit = 2 << 30
	// minBufferLimit catches a size whose unit was forgotten.
	minBufferLimit = 1 << 20
	// minReadTimeout leaves a command some time, since the node answers most of a second before the timeout.
	minReadTimeout = time.Second
)

// Clients is the table [clients].
type Clients struct {
	BufferLimit Size `toml:"buffer_limit"`
	// ReadTimeout is how long clients wait for a reply before they resend. 0 stands for each library's default.
	ReadTimeout time.Duration `toml:"read_timeout"`
}

// BufferLimit returns the limit in force on the buffers of all clients: clients.buffer_limit, or
// half of node.memory_limit if that is set and is less.
func (c *Config) BufferLimit() int64 {
	if c.Node.MemoryLimit == 0 {
		return int64(c.Clients.BufferLimit)
	}
	return int64(min(c.Clients.BufferLimit, c.Node.MemoryLimit/2))
}

func (l *loader) validateClients(clients Clients) error {
	if clients.BufferLimit < minBufferLimit {
		problem := fmt.Errorf("got %v, want at least %v", clients.BufferLimit, Size(minBufferLimit))
		return l.errorAt("clients.buffer_limit", problem)
	}
	if clients.ReadTimeout != 0 && clients.ReadTimeout < minReadTimeout {
		problem := fmt.Errorf(`got %v, want at least %v, or "0s" for each library's default`,
			clients.ReadTimeout, minReadTimeout)
		return l.errorAt("clients.read_timeout", problem)
	}
	return nil
}
