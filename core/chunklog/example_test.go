package chunklog_test

import (
	"context"
	"fmt"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

func Example() {
	ctx := context.Background()
	device, err := memory.New(memory.Options{}) // direct.Open(dir) gives one on a disk.
	check(err)
	log, err := chunklog.Open(ctx, device, chunklog.Options{})
	check(err)
	defer log.Close()

	zone := core.NewZoneID(1, 1)
	check(log.CreateZone(zone, nil))
	var batch chunklog.Batch
	batch.Put(core.NewChunkID(1, 1), []byte("kept"))
	batch.Put(core.NewChunkID(1, 2), []byte("deleted"))
	batch.Delete(core.NewChunkID(1, 2))
	position, err := log.Append(ctx, zone, &batch)
	check(err)
	check(log.Wait(ctx, position))

	restarted, err := chunklog.Open(ctx, device.Crash(1), chunklog.Options{})
	check(err)
	defer restarted.Close()
	check(restarted.Recover(ctx, zone, func(c chunklog.Chunk) error {
		fmt.Printf("%v %s\n", c.ID, c.Value)
		return nil
	}))
	// Output: 0001000000000001 kept
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
