package config

import (
	"math"
	"reflect"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestLargestIntegerThatAnErrorNamesCanBeSet(t *testing.T) {
	var wide uint64
	target := reflect.ValueOf(&wide).Elem()
	require.EqualError(t, setScalar(target, "9223372036854775808"), "want an integer from 0 to 9223372036854775807")
	require.NoError(t, setScalar(target, int64(math.MaxInt64)))
	require.EqualError(t, setScalar(reflect.ValueOf(new(uint32)).Elem(), int64(-1)), "want an integer from 0 to 4294967295")
}
