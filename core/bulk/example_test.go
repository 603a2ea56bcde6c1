package bulk_test

import (
	"fmt"

	"github.com/ramkeep/ramkeep/core/bulk"
)

func ExampleAppend() {
	value := make([]byte, 1<<20)
	reply := bulk.Append([]byte("value: "), value)
	fmt.Println(len(reply))
	// Output: 1048583
}
