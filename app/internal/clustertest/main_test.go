//go:build linux

package clustertest

import (
	"flag"
	"math/rand/v2"
	"os"
	"runtime/debug"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app"
)

const (
	// asRamkeep, set in the environment, turns the test binary into ramkeep. So
	// the processes under test need no build, and share the race detector.
	asRamkeep = "RAMKEEP_TEST_RUN_MAIN"
	// patience bounds a wait that ends within seconds unless there is a bug.
	patience = time.Minute
	// longestOutage bounds how long a fault that the cluster can get over may keep it from serving. A
	// few leases are enough, and the rest allows for a busy machine.
	longestOutage = 20 * time.Second
	// clustersAtOnce is above the number of cores, since scenarios mostly wait.
	clustersAtOnce = "4"
)

var roundsFlag = flag.Uint64("rounds", 0, "how often each cluster's faults are repeated, unless RAMKEEP_TEST_ROUNDS is set")

func TestMain(m *testing.M) {
	if os.Getenv(asRamkeep) != "" {
		app.Main()
	}
	if os.Getenv(asFreezer) != "" {
		os.Exit(runFreezer())
	}
	_ = flag.Set("test.parallel", clustersAtOnce) // The command line is parsed later, and wins.
	os.Exit(m.Run())
}

var underRace = sync.OnceValue(func() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
})

// unlessRace picks a lighter load for the race detector, under which the nodes of a few clusters
// would else saturate two cores.
func unlessRace[T any](usual, light T) T {
	if underRace() {
		return light
	}
	return usual
}

// skip fails in place of skipping if all tests must run.
func skip(t *testing.T, message string) {
	t.Helper()
	if os.Getenv("RAMKEEP_TEST_ALL") == "1" {
		t.Fatal(message)
	}
	t.Skip(message)
}

func numberFromEnv(t *testing.T, name string, otherwise uint64) uint64 {
	t.Helper()
	text := os.Getenv(name)
	if text == "" {
		return otherwise
	}
	n, err := strconv.ParseUint(text, 10, 64)
	require.NoError(t, err, name)
	return n
}

func seeded(t *testing.T) *rand.Rand {
	t.Helper()
	seed := numberFromEnv(t, "RAMKEEP_TEST_SEED", rand.Uint64())
	t.Logf("RAMKEEP_TEST_SEED=%d", seed)
	return rand.New(rand.NewPCG(seed, 0))
}

func pick[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }

func shuffled[T any](random *rand.Rand, list []T) []T {
	list = slices.Clone(list)
	random.Shuffle(len(list), func(i, j int) { list[i], list[j] = list[j], list[i] })
	return list
}

func without[T comparable](list []T, unwanted ...T) []T {
	return slices.DeleteFunc(slices.Clone(list), func(item T) bool { return slices.Contains(unwanted, item) })
}
