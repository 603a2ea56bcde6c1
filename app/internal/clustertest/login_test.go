//go:build linux

package clustertest

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
)

func TestNodesLogInToEtcdAndNeverShowThePassword(t *testing.T) {
	t.Parallel()
	const password = "hunter2"
	endpoint, ctx := startEtcd(t), t.Context()
	admin, err := clientv3.New(clientv3.Config{Endpoints: []string{endpoint}, Logger: zap.NewNop()})
	require.NoError(t, err)
	_, errUser := admin.UserAdd(ctx, "root", password)
	_, errGrant := admin.UserGrantRole(ctx, "root", "root")
	_, errEnable := admin.AuthEnable(ctx)
	require.NoError(t, errors.Join(errUser, errGrant, errEnable, admin.Close()))
	file := filepath.Join(t.TempDir(), "password")
	require.NoError(t, os.WriteFile(file, []byte(password+"\n"), 0o600))

	c := startCluster(t, layout{roles: []string{worker}, settings: []string{
		"replication.min_replicas=1", "logging.level=debug", "cluster.etcd=" + tomlList([]string{endpoint}),
		"security.etcd_user=root", "security.etcd_password_file=" + file,
	}})
	n := c.nodes[0]
	restartWithURL := func(password string) {
		kill(n)
		url := strings.Replace(endpoint, "//", "//root:"+password+"@", 1)
		n.settings = append(n.settings,
			"security.etcd_user=", "security.etcd_password_file=", "cluster.etcd="+tomlList([]string{url}))
		n.start()
	}

	restartWithURL(password)
	c.heal()
	for _, route := range []string{"/page/cluster", "/page/logs", "/metrics"} {
		_, body := n.fetch(route)
		require.NotContains(t, body, password)
	}

	restartWithURL(password + "x")
	select {
	case <-n.exited:
	case <-time.After(patience):
		t.Fatal("a node with a wrong password does not exit")
	}
	status := n.process.ProcessState.ExitCode()
	n.process = nil
	require.Equal(t, 1, status)
	require.Contains(t, n.log(), `does not accept the user "root"`)
	require.NotContains(t, n.log(), password)
}
