package raw_test

import (
	"fmt"
	"log"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/backends/raw"
)

// A store in an image file. The path of a block device works too, without a Size.
func Example() {
	if _, err := raw.Format("logs.img", raw.FormatOptions{Size: 4 << 30}); err != nil {
		log.Fatal(err)
	}
	device, err := raw.Open("logs.img") // For chunklog.Open.
	if err != nil {
		log.Fatal(err)
	}
	defer device.Close()
}

// A store on a device that can lose power.
func ExampleOpenImage() {
	disk, _ := memory.New(memory.Options{})
	image, _ := disk.Create("image")
	_ = image.Resize(raw.MinSize)
	_ = raw.FormatImage(image, disk.BlockSize())

	device, _ := raw.OpenImage(image)
	synced, _ := device.Create("synced")
	_ = synced.Sync()
	_, _ = device.Create("not-synced")

	image, _ = disk.Crash(1).Open("image")
	device, _ = raw.OpenImage(image)
	names, _ := device.List()
	fmt.Println(names)
	// Output: [synced]
}
