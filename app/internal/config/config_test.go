package config

import (
	"maps"
	"reflect"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestSampleFileListsEveryKeyWithItsDefault(t *testing.T) {
	sample, err := fileLayer("../../../config.toml")
	require.NoError(t, err)
	// The tables of plug-ins are checked where those are registered.
	for _, table := range sample.values {
		maps.DeleteFunc(table.(map[string]any), func(_ string, value any) bool {
			_, isTable := value.(map[string]any)
			return isTable
		})
	}
	var listed Config // not the defaults, so that only the file can make it equal
	l := &loader{origins: map[string]string{}}
	root := reflect.ValueOf(&listed).Elem()
	require.NoError(t, decoder{loader: l, layer: sample}.table("", root, sample.values))
	require.Equal(t, defaults(), listed)

	var keys []string
	for _, table := range l.fields("", root) {
		keys = append(keys, table.name)
		for _, key := range l.fields(table.name, table.target) {
			keys = append(keys, join(table.name, key.name))
		}
	}
	require.ElementsMatch(t, keys, slices.Collect(maps.Keys(l.origins)))
}

func TestSizeSurvivesText(t *testing.T) {
	for size, text := range map[Size]string{0: "0", 1: "1B", 1536: "1536B", 3 << 10: "3KiB", 256 << 20: "256MiB", 1 << 62: "4194304TiB"} {
		marshalled, err := size.MarshalText()
		require.NoError(t, err)
		require.Equal(t, text, string(marshalled))
		var parsed Size
		require.NoError(t, parsed.UnmarshalText(marshalled))
		require.Equal(t, size, parsed)
	}
}
