package bench

import (
	"runtime"
	"syscall"
)

// PeakRAM returns the most that this process has had resident.
func PeakRAM() int64 {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // It fails only for a wrong argument.
	if runtime.GOOS == "darwin" {
		return usage.Maxrss
	}
	return usage.Maxrss << 10
}
