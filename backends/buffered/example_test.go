package buffered_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/ramkeep/ramkeep/backends/buffered"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

// The log engine, with at most 32 MiB of its writes waiting in the page cache.
func Example() {
	dir, err := os.MkdirTemp("", "ramkeep-")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()

	device, err := buffered.Open(dir, buffered.Options{DirtyLimit: 32 << 20})
	if err != nil {
		log.Fatal(err)
	}
	defer device.Close()
	chunks, err := chunklog.Open(context.Background(), device, chunklog.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer chunks.Close()
	fmt.Println(len(chunks.Zones()), "zones")
	// Output: 0 zones
}
