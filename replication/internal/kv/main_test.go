package kv_test

import (
	"flag"
	"os"
	"testing"
)

// The tests mostly wait for etcd's timers, so more run at once than there are cores.
func TestMain(m *testing.M) {
	if err := flag.Set("test.parallel", "8"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}
