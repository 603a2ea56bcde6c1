package inspect_test

import (
	"context"
	"fmt"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/network/inproc"
	"github.com/ramkeep/ramkeep/replication"
	"github.com/ramkeep/ramkeep/replication/inspect"
)

func Example() {
	ctx := context.Background()
	device, err := memory.New(memory.Options{})
	check(err)
	log, err := chunklog.Open(ctx, device, chunklog.Options{})
	check(err)
	defer log.Close()
	node, err := replication.Start(ctx, replication.Options{Log: log, Transport: inproc.New(), PeerAddress: "node:1"})
	check(err)
	check(node.Ready(ctx))
	check(node.Store().Names().SetAll(ctx, core.Entry{Name: []byte("greeting"), Value: []byte("hello")}))
	check(node.Close())

	for _, zone := range log.Zones() {
		check(log.Recover(ctx, zone.ID, func(c chunklog.Chunk) error {
			if e, ok := inspect.ParseNamed(c.Value); ok && inspect.IsNamed(c.ID) {
				fmt.Printf("%s = %s\n", e.Name, e.Value)
			}
			return nil
		}))
	}
	// Output: greeting = hello
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
