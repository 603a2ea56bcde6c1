package core_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
)

func TestSlotIsThatOfRedisCluster(t *testing.T) {
	slot := func(name string) int { return core.Slot([]byte(name)) }
	require.Equal(t, 0x31c3, slot("123456789"), "the check value of CRC-16/XMODEM")
	require.Equal(t, 12182, slot("foo"))
	require.Zero(t, slot(""))
	for name, tag := range map[string]string{"{foo}.a": "foo", "a{foo}{bar}": "foo", "a{{foo}}": "{foo"} {
		require.Equal(t, slot(tag), slot(name), name)
	}
	require.NotEqual(t, slot("foo"), slot("a{}{foo}"))
}
