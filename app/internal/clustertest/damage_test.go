//go:build linux

package clustertest

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
)

var scribble = []byte("<this is damage>")

func (n *node) secondaryLog(zone core.ZoneID) string {
	return filepath.Join(n.dir, zone.String()+".sec.rk")
}

// damage overwrites some bytes of ballast all over a replica.
func (l *load) damage(n *node, zone core.ZoneID) {
	l.t.Helper()
	content, err := os.ReadFile(n.secondaryLog(zone))
	require.NoError(l.t, err)
	file, err := os.OpenFile(n.secondaryLog(zone), os.O_WRONLY|os.O_SYNC, 0)
	require.NoError(l.t, err)
	defer func() { require.NoError(l.t, file.Close()) }()
	const stride = 128 << 10
	places := 0
	for offset := 0; offset < len(content); offset += stride {
		if i := bytes.Index(content[offset:min(offset+stride, len(content))], fmt.Appendf(nil, "/%d;", ballastSize)); i >= 0 {
			_, err := file.WriteAt(scribble, int64(offset+i))
			require.NoError(l.t, err)
			places++
		}
	}
	require.NotZero(l.t, places)
	l.note("damaged zone %v on %s in %d places", zone, n, places)
}

// awaitRepair waits until the damaged replica was written anew, or dropped.
func (l *load) awaitRepair(n *node, zone core.ZoneID) {
	l.t.Helper()
	l.await("the damaged replica to go", func() error {
		content, err := os.ReadFile(n.secondaryLog(zone))
		if bytes.Contains(content, scribble) {
			return errors.New("it is still there")
		} else if errors.Is(err, os.ErrNotExist) {
			return nil
		}
		return err
	})
}

func scrubDamage(l *load) {
	zone, backup := l.fullestZone()
	kill(backup)
	l.damage(backup, zone.ID)
	backup.start()
	l.awaitRepair(backup, zone.ID)
}

// A master loads a zone from its own disk if it can, so this one meets the damage.
func recoverFromDamage(l *load) {
	zone, backup := l.fullestZone()
	backup.pause()
	l.damage(backup, zone.ID)
	backup.resume()
	l.move("RAMKEEP.MIGRATE", "ZONE", zone.ID.String(), backup.address)
	l.awaitRepair(backup, zone.ID)
}
