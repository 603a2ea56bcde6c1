package config_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/config"
)

func TestNoErrorShowsThePasswordOfAnEtcdURL(t *testing.T) {
	for _, setting := range []string{
		`cluster.etcd=["http://node:hunter2@127.0.0.1"]`,
		`cluster.etcd=["htp://node:hunter2@127.0.0.1:2379"]`,
		`cluster.etcd=["node:hunter2@127.0.0.1:2379"]`,
		`cluster.etcd=["http://node:x@y/hunter2@127.0.0.1:2379"]`,
		`cluster.etcd=["http://node:123/hunter2@127.0.0.1:2379"]`,
		`cluster.etcd=["http://node:hunter2%@127.0.0.1:2379"]`,
		`cluster.etcd=["http://node:hunter2@${HOST}:2379"]`,
		`cluster.etcd=["http://node:hunter2` + strings.Repeat("x", 200) + `@127.0.0.1"]`,
		`cluster.etcd=["http://a:hunter2@127.0.0.1:2379", "http://b:hunter2@127.0.0.1"]`,
		`cluster.etcd="http://node:hunter2@127.0.0.1:2379"`,
		`cluster.etcd=[http://node:hunter2@127.0.0.1:2379]`,
		`cluster.etcd="http://node:hunter2@127.0.0.1:2379`,
		`cluster.ectd=["http://node:hunter2@127.0.0.1:2379"]`,
		`cluster.superpeers=["http://node:hunter2@127.0.0.1:2379"]`,
		`security.etcd_password="hunter2"`,
	} {
		_, _, err := load(t, setting)
		require.Error(t, err, setting)
		require.NotContains(t, err.Error(), "hunter2")
		if strings.HasPrefix(setting, "cluster.") {
			_, _, err = load(t, "", setting)
			require.Error(t, err, setting)
			require.NotContains(t, err.Error(), "hunter2")
		}
	}
}

func TestAPasswordInAnEtcdURLIsUsedButNotShown(t *testing.T) {
	const endpoint = "http://node:hunter2@127.0.0.1:2379"
	loaded := mustLoad(t, `cluster.etcd = ["`+endpoint+`", "https://localhost:2379"]`)
	require.NoError(t, loaded.Exposure(false))
	shown, err := config.Encode(loaded, nil)
	require.NoError(t, err)
	require.Contains(t, shown, `["http://node:xxxxx@127.0.0.1:2379", "https://localhost:2379"]`)
	require.Equal(t, endpoint, loaded.NodeOptions().Etcd[0])

	err = mustLoad(t, `cluster.etcd = ["http://node:hunter2@etcd.example:2379"]`).Exposure(false)
	require.ErrorContains(t, err, `"http://node:xxxxx@etcd.example:2379" is on another host`)
}

func TestEtcdUserAndPasswordFileGoTogether(t *testing.T) {
	_, _, err := load(t, "", "security.etcd_user=node")
	require.ErrorContains(t, err, "security.etcd_user: it needs security.etcd_password_file too")
	_, _, err = load(t, "", "security.etcd_password_file=password")
	require.ErrorContains(t, err, "security.etcd_password_file: it needs security.etcd_user too")
}
