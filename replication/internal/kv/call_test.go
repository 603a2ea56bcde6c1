package kv

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
)

func TestFullEtcdIsLoggedOnceAndAnElectionIsNot(t *testing.T) {
	var log strings.Builder
	e := &etcd{logger: slog.New(slog.NewTextHandler(&log, nil))}
	e.warnOfRefusal("etcd:2379", rpctypes.ErrNoLeader)
	require.Empty(t, log.String())
	e.warnOfRefusal("etcd:2379", rpctypes.ErrNoSpace)
	e.warnOfRefusal("etcd:2379", rpctypes.ErrNoSpace)
	require.Equal(t, 1, strings.Count(log.String(), "database space exceeded"))
}
