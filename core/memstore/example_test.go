package memstore_test

import (
	"fmt"
	"log"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/memstore"
)

func Example() {
	store := memstore.New()
	defer store.Close()

	first := core.NewChunkID(7, 1)
	create := func(value string) {
		id, _ := store.NextFree(first)
		if err := store.Put(id, []byte(value)); err != nil {
			log.Fatal(err)
		}
	}
	create("red")
	create("green")
	create("blue")
	store.Delete(first + 1)
	create("yellow") // Reuses the ID of green.

	for id, ok := store.Next(first); ok; id, ok = store.Next(id + 1) {
		value, _ := store.Get(id)
		fmt.Println(id, string(value))
	}
	// Output:
	// 0007000000000001 red
	// 0007000000000002 yellow
	// 0007000000000003 blue
}
