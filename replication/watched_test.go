package replication

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
)

func TestEachZoneNeedsAnUndamagedReplicaToBeRecovered(t *testing.T) {
	type replicas = map[core.ZoneID]string
	for name, test := range map[string]struct {
		first, second replicas
		want          bool
	}{
		"each has one": {replicas{7: "", 8: "torn"}, replicas{8: ""}, true},
		"damaged":      {replicas{7: "", 8: "torn"}, replicas{7: "", 8: "torn"}, false},
		"missing":      {replicas{7: ""}, replicas{7: ""}, false},
	} {
		reports := map[core.NodeID]report{
			1: {Process: directory.Process{Node: 1}, Replicas: test.first},
			2: {Process: directory.Process{Node: 2}, Replicas: test.second},
		}
		both := []core.NodeID{1, 2}
		require.Equal(t, test.want, canRecover(both, map[core.ZoneID][]core.NodeID{7: both, 8: both}, reports), name)
	}
}
