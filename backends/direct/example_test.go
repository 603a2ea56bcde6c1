package direct_test

import (
	"fmt"
	"log"

	"github.com/ncw/directio"

	"github.com/ramkeep/ramkeep/backends/direct"
)

// Most programs hand the Device to the log engine. This one writes a block itself.
func Example() {
	device, err := direct.Open("ramkeep-data/logs")
	if err != nil {
		log.Fatal(err)
	}
	greetings, err := device.Create("greetings")
	if err != nil {
		log.Fatal(err)
	}

	block := directio.AlignedBlock(device.BlockSize())
	copy(block, "hello")
	if err := greetings.Resize(int64(len(block))); err != nil {
		log.Fatal(err)
	}
	if _, err := greetings.WriteAt(block, 0); err != nil {
		log.Fatal(err)
	}
	if err := greetings.Sync(); err != nil {
		log.Fatal(err)
	}
	fmt.Println("durable:", greetings.Size(), "bytes")

	if err := greetings.Close(); err != nil {
		log.Fatal(err)
	}
	if err := device.Close(); err != nil {
		log.Fatal(err)
	}
}
