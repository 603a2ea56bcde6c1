package main

import (
	"bytes"
	"flag"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

var (
	loadRounds = flag.Int("load-rounds", 2, "how many fresh nodes TestLoadOfSmallZonesEnds fills with each load")
	loadBinary = flag.String("load-binary", "", "the absolute path of another ramkeep for TestLoadOfSmallZonesEnds")
	loadQuiet  = flag.Duration("load-patience", patience, "how long TestLoadOfSmallZonesEnds waits for the next replies")
)

const loadWrites = 60_000

var loads = []struct {
	name     string
	settings []string
}{
	{"Defaults", nil},
	// With the lowest thresholds writers wait more often, so a lost wake-up shows in far fewer rounds.
	{"FrequentWaits", []string{"log.activation=0.5", "log.prompt=0.6"}},
}

// Zones that are hardly larger than a flush keep taking writers to the point at which
// they wait for room. A wake-up that is lost there hangs only some loads, so to look
// for one, run many. It takes two idle cores, since the writer and the flusher must overlap:
//
//	go test ./app/ramkeep -run LoadOfSmallZones -load-rounds 500 -timeout 0 -v
func TestLoadOfSmallZonesEnds(t *testing.T) {
	var requests bytes.Buffer
	value := strings.Repeat("v", 1000)
	for i := range loadWrites {
		key := "key:" + strconv.Itoa(i)
		fmt.Fprintf(&requests, "*3\r\n$3\r\nSET\r\n$%d\r\n%s\r\n$%d\r\n%s\r\n", len(key), key, len(value), value)
	}
	for _, load := range loads {
		t.Run(load.name, func(t *testing.T) {
			began, failed := time.Now(), 0
			for round := range *loadRounds {
				run := func(t *testing.T) { loadFreshNode(t, requests.Bytes(), load.settings) }
				if !t.Run(strconv.Itoa(round+1), run) {
					failed++
				}
			}
			t.Logf("%d of %d loads failed, in %v", failed, *loadRounds, time.Since(began).Round(time.Millisecond))
		})
	}
}

// loadFreshNode sends all requests in one pipeline, and requires an OK for each.
func loadFreshNode(t *testing.T, requests []byte, settings []string) {
	p := serveCommand(t, t.TempDir(), append([]string{"log.zone_size=1MiB", "log.segment_size=128KiB"}, settings...)...)
	if *loadBinary != "" {
		p.Path = *loadBinary
	}
	n := awaitServing(t, p.start(t))
	socket, err := net.DialTimeout("tcp", n.address, patience)
	require.NoError(t, err)
	var sender sync.WaitGroup
	defer sender.Wait()
	defer func() { _ = socket.Close() }()
	sender.Go(func() { _, _ = socket.Write(requests) }) // An error shows as missing replies.

	const repliesPerRead = 1000
	want := strings.Repeat("+OK\r\n", repliesPerRead)
	replies := make([]byte, len(want))
	for answered := 0; answered < loadWrites; answered += repliesPerRead {
		require.NoError(t, socket.SetReadDeadline(time.Now().Add(*loadQuiet)))
		if _, err := io.ReadFull(socket, replies); err != nil {
			_ = n.Process.Signal(syscall.SIGQUIT) // It prints where it hangs.
			<-n.exited
			t.Fatalf("the load stopped after about %d of %d writes: %v\n%s", answered, loadWrites, err, &n.stderr)
		}
		if got := string(replies); got != want {
			t.Fatalf("a write was refused: %.200q\n%s", strings.ReplaceAll(got, "+OK\r\n", ""), &n.stderr)
		}
	}
	n.kill(t)
}
