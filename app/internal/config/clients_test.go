package config_test

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestBufferLimitIsAtMostHalfOfTheMemoryLimit(t *testing.T) {
	for text, want := range map[string]int64{
		``:                              2 << 30,
		`node.memory_limit = "256MiB"`:  128 << 20,
		`node.memory_limit = "48GiB"`:   2 << 30,
		`node.memory_limit = "1MiB"`:    512 << 10,
		`clients.buffer_limit = "8GiB"`: 8 << 30,
		"node.memory_limit = \"1GiB\"\nclients.buffer_limit = \"8GiB\"": 512 << 20,
	} {
		loaded, _, err := load(t, text)
		require.NoError(t, err, text)
		require.Equal(t, want, loaded.BufferLimit(), text)
	}
	_, _, err := load(t, "clients.buffer_limit = 512")
	require.ErrorContains(t, err, "clients.buffer_limit: got 512B, want at least 1MiB")
}

func TestReadTimeoutLeavesCommandsSomeTime(t *testing.T) {
	_, _, err := load(t, `clients.read_timeout = "1s"`)
	require.NoError(t, err)
	_, _, err = load(t, `clients.read_timeout = "500ms"`)
	require.ErrorContains(t, err, "clients.read_timeout: got 500ms, want at least 1s")
}
