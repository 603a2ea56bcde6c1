package replication_test

import (
	"context"
	"fmt"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/network/inproc"
	"github.com/ramkeep/ramkeep/replication"
)

// A pipeline lets one goroutine's writes share a flush.
func Example() {
	ctx := context.Background()
	device, err := memory.New(memory.Options{})
	check(err)
	log, err := chunklog.Open(ctx, device, chunklog.Options{})
	check(err)
	defer log.Close()
	node, err := replication.Start(ctx, replication.Options{Log: log, Transport: inproc.New(), PeerAddress: "node:1"})
	check(err)
	defer node.Close()
	check(node.Ready(ctx))

	pipeline := node.Store().Pipeline()
	for i := range 1000 {
		_, err := pipeline.Create(ctx, nil, [][]byte{fmt.Append(nil, i)})
		check(err)
	}
	check(pipeline.TakeReceipt().Wait(ctx))
	fmt.Println(node.Stats().Chunks, "chunks are durable")
	// Output: 1000 chunks are durable
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
