package direct_test

import (
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/ncw/directio"

	"github.com/ramkeep/ramkeep/backends/buffered"
	"github.com/ramkeep/ramkeep/backends/direct"
)

// Most programs hand the Device to the log engine. This one writes a block itself.
func Example() {
	dir, err := os.MkdirTemp("", "logs")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	device, err := direct.Open(dir)
	if errors.Is(err, errors.ErrUnsupported) { // The file system refuses O_DIRECT.
		device, err = buffered.Open(dir, buffered.Options{})
	}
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
	fmt.Println("durable:", greetings.Size()/int64(device.BlockSize()), "block")

	if err := greetings.Close(); err != nil {
		log.Fatal(err)
	}
	if err := device.Close(); err != nil {
		log.Fatal(err)
	}
	// Output: durable: 1 block
}
