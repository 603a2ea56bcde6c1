package bench

import (
	"fmt"
	"os"
	"strings"
)

// PeakRAM returns the most that this process has had resident, or 0 without Linux. That of getrusage
// would count its parent's too.
func PeakRAM() int64 { return Memory(os.Getpid(), "VmHWM") }

// Memory returns a line of a process's status, such as VmRSS, in bytes, or 0 without Linux.
func Memory(pid int, field string) int64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)) // Without it, nothing is found.
	_, rest, _ := strings.Cut(string(status), field+":")
	var kib int64
	_, _ = fmt.Sscan(rest, &kib)
	return kib << 10
}
