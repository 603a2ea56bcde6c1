package config

import "fmt"

const (
	defaultBufferLimit = 2 << 30
	// minBufferLimit catches a size whose unit was forgotten.
	minBufferLimit = 1 << 20
)

// Clients is the table [clients].
type Clients struct {
	BufferLimit Size `toml:"buffer_limit"`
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
	return nil
}
