package superpeer

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestAddresses(t *testing.T) {
	t.Parallel()
	endpoints, err := Endpoints([]string{"a:7000", "[::1]:7010"})
	require.NoError(t, err)
	require.Equal(t, []string{"a:7003", "[::1]:7013"}, endpoints)
	for _, bad := range [][]string{{"a"}, {"a:0"}, {"a:65533"}, {"a:1", "a:1"}, {"a:1", "0.0.0.0:1"}} {
		_, err := Endpoints(bad)
		require.Error(t, err, bad)
	}

	superpeers := []string{"localhost:7000", "127.0.0.1:7010"}
	for address, want := range map[string]string{
		"localhost:7000": "localhost:7000",
		"127.0.0.1:7000": "localhost:7000",
		"localhost:7010": "127.0.0.1:7010",
		"127.0.0.2:7010": "",
		"127.0.0.1:7020": "",
	} {
		entry, err := Listed(t.Context(), address, superpeers)
		require.Equal(t, want, entry, address)
		require.NoError(t, err)
	}
}

func TestAloneAtChangingAddresses(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	last := ""
	for _, address := range []string{"127.0.0.1:0", n.Address, "localhost:0", freeAddress(t)} {
		n.Address = address
		start(n)
		require.Equal(t, last, n.get())
		n.put(address)
		last = address
		n.stop()
	}
	info, err := os.Stat(n.Dir)
	require.NoError(t, err)
	require.EqualValues(t, 0o700, info.Mode().Perm())

	start(n)
	joiner := newNode(t)
	list(n, joiner)
	start(joiner)
	requireCluster(t, last, n, joiner)
}

func TestTakenPort(t *testing.T) {
	t.Parallel()
	for _, offset := range []int{clientOffset, peerOffset} {
		n := newNode(t)
		own, err := parseAddress(n.Address)
		require.NoError(t, err)
		squatter, err := net.Listen("tcp", own.plus(offset))
		require.NoError(t, err)
		err = n.try()
		require.ErrorContains(t, err, own.plus(offset))
		require.ErrorContains(t, err, fmt.Sprint("node.address + ", offset))
		require.NoError(t, squatter.Close())
		start(n)
	}
}

func TestHalfMadeDir(t *testing.T) {
	t.Parallel()
	torn := func(t *testing.T, path string) {
		require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o700))
		require.NoError(t, os.WriteFile(path, make([]byte, 5000), 0o600))
	}
	for name, crash := range map[string]func(*testing.T, dataDir){
		"torn database": func(t *testing.T, d dataDir) { torn(t, d.database()) },
		"unnamed WAL":   func(t *testing.T, d dataDir) { torn(t, d.wal()+".tmp/0000000000000000-0000000000000000.wal") },
		"half wiped":    func(t *testing.T, d dataDir) { torn(t, d.path("discarded/snap/db")) },
		"empty WAL": func(t *testing.T, d dataDir) {
			shrinkWAL()
			require.NoError(t, d.prepare(seat{cluster: 1, member: 2}))
		},
	} {
		t.Run(name, func(t *testing.T) {
			n := newNode(t)
			crash(t, dataDir(n.Dir))
			start(n)
			n.put("value")
		})
	}
}

func TestDamage(t *testing.T) {
	t.Parallel()
	spoil := func(path string, from, to int) error {
		data, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		to = min(to, len(data))
		copy(data[from:to], bytes.Repeat([]byte{0xa5}, to-from))
		return os.WriteFile(path, data, 0o600)
	}
	page := os.Getpagesize()
	for name, damage := range map[string]func(dataDir) error{
		"database header": func(d dataDir) error { return spoil(d.database(), 0, 2*page) },
		"database pages":  func(d dataDir) error { return spoil(d.database(), 2*page, 256*page) },
		"short database":  func(d dataDir) error { return os.Truncate(d.database(), int64(2*page)) },
		"missing WAL":     func(d dataDir) error { return os.RemoveAll(d.wal()) },
		"WAL": func(d dataDir) error {
			return spoil(filepath.Join(d.wal(), "0000000000000000-0000000000000000.wal"), 200, 300)
		},
	} {
		t.Run(name, func(t *testing.T) {
			n := newNode(t)
			start(n)
			n.put("value")
			n.stop()
			require.NoError(t, damage(dataDir(n.Dir)))
			err := n.try()
			require.ErrorContains(t, err, n.Dir)
			require.ErrorContains(t, err, "ramkeep metadata rebuild")
			n.wipe()
			start(n)
		})
	}
}

func TestFatalErrorEndsOnlyEtcd(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	start(n)
	go n.member.etcd.Logger().Fatal("failed to save")
	<-n.Done()
	require.ErrorContains(t, n.Err(), "failed to save")
}

func TestLostDatabaseIsNotTakenForAnEmptyOne(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	start(n)
	// This fills more than one WAL file.
	for range 5 {
		n.retry(func(ctx context.Context) error {
			_, err := n.Client().Put(ctx, "large", strings.Repeat("x", 1<<20))
			return err
		})
	}
	n.put("kept")
	n.stop()
	require.NoError(t, os.Remove(dataDir(n.Dir).database()))
	if err := n.try(); err != nil {
		require.ErrorContains(t, err, "seem damaged")
	} else {
		require.Equal(t, "kept", n.get())
	}
}

// A log of over 100 entries is compacted while it is replayed, which no election may overlap.
func TestAloneRestartsWithALongLog(t *testing.T) {
	n := newNode(t)
	start(n)
	for i := range 120 {
		n.put(fmt.Sprint(i))
	}
	for range 30 {
		n.stop()
		start(n)
		require.Eventually(t, n.member.replayed, time.Minute, time.Millisecond)
	}
	require.Equal(t, "119", n.get())
}
