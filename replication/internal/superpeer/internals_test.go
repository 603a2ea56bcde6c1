package superpeer

import (
	"net/http"
	"reflect"
	"testing"

	"github.com/stretchr/testify/require"
	"go.etcd.io/etcd/api/v3/version"
	"go.etcd.io/etcd/server/v3/etcdserver/api/rafthttp"
	"go.etcd.io/etcd/server/v3/lease"
)

// A field may keep its name and type while etcd comes to use it otherwise, which only reading can tell.
func TestInternalsWereCheckedAgainstThisEtcd(t *testing.T) {
	t.Parallel()
	require.Equal(t, "3.7.4", version.Version, "etcd has been upgraded. Check in its source that it still reads "+
		"the fields in internals.go when it uses them, and keeps no copies from NewServer that expire leases or "+
		"dial. Run this package's tests with -pauses 30. Then put the new version here")
}

func TestAnEtcdWithOtherFieldsIsRefusedByName(t *testing.T) {
	t.Parallel()
	type raftNode struct{ transport rafthttp.Transporter }
	type expected struct {
		lessor lease.Lessor
		peerRt http.RoundTripper
		r      raftNode
	}
	type retyped struct {
		lessor *lease.Lessor
		peerRt http.RoundTripper
		r      *raftNode
	}
	for complaint, server := range map[string]reflect.Value{
		"has no field lessor":                         reflect.ValueOf(&struct{}{}),
		"the field lessor has the type *lease.Lessor": reflect.ValueOf(&retyped{nil, nil, nil}),
		"*superpeer.raftNode has no field transport":  reflect.ValueOf(&retyped{}),
		"raft's transport is a <nil>":                 reflect.ValueOf(&expected{nil, nil, raftNode{nil}}),
	} {
		_, err := internalsOf(server.Elem())
		require.ErrorContains(t, err, complaint)
		require.ErrorContains(t, err, "build it with the version in ramkeep's go.mod")
		require.Equal(t, err, dataDir("etcd").explain(err), "the operator must not be told to remove any data")
	}
}
