package remotelog_test

import (
	"context"
	"fmt"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/network/inproc"
	"github.com/ramkeep/ramkeep/replication/remotelog"
)

func Example() {
	ctx := context.Background()
	device, err := memory.New(memory.Options{})
	check(err)
	log, err := chunklog.Open(ctx, device, chunklog.Options{})
	check(err)
	defer log.Close()
	transport := inproc.New()
	listener, err := transport.Listen(ctx, "backup:1")
	check(err)
	server, err := remotelog.Serve(listener, log, nil)
	check(err)
	defer server.Close()

	remote, err := remotelog.Dial(ctx, transport, "backup:1")
	check(err)
	defer remote.Close()
	zone := core.NewZoneID(1, 1)
	check(remote.CreateZone(ctx, zone))
	var batch chunklog.Batch
	batch.Put(core.NewChunkID(1, 1), []byte("value"))
	check(remote.Append(ctx, zone, &batch))
	check(remote.Sync(ctx))
	fmt.Println(log.Stats().Chunks, "chunk is durable")
	// Output: 1 chunk is durable
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
