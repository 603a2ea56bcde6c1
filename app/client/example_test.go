package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"time"

	"github.com/ramkeep/ramkeep/app"
	"github.com/ramkeep/ramkeep/app/client"
	"github.com/ramkeep/ramkeep/core"
)

func Example() {
	ctx := context.Background()
	// This node stands for a cluster that runs elsewhere.
	node, err := app.Start(ctx, app.Set("node.address", "127.0.0.1:0"), app.Set("device.kind", "memory"),
		app.Logger(slog.New(slog.DiscardHandler)))
	if err != nil {
		log.Panic(err)
	}
	defer node.Close()

	c, err := client.Dial(ctx, []string{node.Address()}, client.Options{})
	if err != nil {
		log.Panic(err)
	}
	defer c.Close()

	ids, err := c.Create(ctx, []byte("one"), []byte("two"))
	if err != nil {
		log.Panic(err)
	}
	if err := c.Put(ctx, ids[:1], [][]byte{[]byte("uno")}); errors.Is(err, core.ErrUncertain) {
		log.Print("its master has died: the chunk holds either value")
	} else if err != nil {
		log.Panic(err)
	}
	values, err := c.Get(ctx, ids...)
	if err != nil {
		log.Panic(err)
	}
	fmt.Printf("%s\n", values)
	// Output: [uno two]
}

func ExampleClient_Names() {
	ctx := context.Background()
	node, err := app.Start(ctx, app.Set("node.address", "127.0.0.1:0"), app.Set("device.kind", "memory"),
		app.Logger(slog.New(slog.DiscardHandler)))
	if err != nil {
		log.Panic(err)
	}
	defer node.Close()
	c, err := client.Dial(ctx, []string{node.Address()}, client.Options{})
	if err != nil {
		log.Panic(err)
	}
	defer c.Close()

	// Only the first to ask gets the lock, and keeps it for a minute at most.
	for _, holder := range []string{"ann", "bob"} {
		got, previous, err := c.Names().Set(ctx, []byte("lock"), []byte(holder),
			core.SetOptions{If: core.IfMissing, Deadline: time.Now().Add(time.Minute), Previous: true})
		if err != nil {
			log.Panic(err)
		}
		fmt.Printf("%s: %t %q\n", holder, got, previous)
	}
	// Output:
	// ann: true ""
	// bob: false "ann"
}
