//go:build !linux && !darwin

package kernel

import (
	"errors"
	"os"
)

// Reserve fails with [errors.ErrUnsupported], so that the caller writes zeros.
func Reserve(*os.File, int64, int64) error { return errors.ErrUnsupported }
