package released

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestEveryReleaseBuilds(t *testing.T) {
	t.Parallel()
	Each(t, func(t *testing.T, release Release) {
		version, err := output(t.TempDir(), release.Binary(t), "version")
		require.NoError(t, err)
		require.Contains(t, string(version), "ramkeep version")
	})
}
