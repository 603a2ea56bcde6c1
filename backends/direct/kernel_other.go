//go:build !linux

package direct

import (
	"errors"
	"fmt"
	"runtime"
)

func hostKernel() (kernel, error) {
	return nil, fmt.Errorf(`%w: the direct backend needs Linux, so on %s choose the buffered backend (device.kind = "buffered")`,
		errors.ErrUnsupported, runtime.GOOS)
}
