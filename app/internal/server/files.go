package server

import "golang.org/x/sys/unix"

// clientFiles returns how many open files clients may take: half of the process's
// limit, so that they cannot keep the node from making logs.
func clientFiles(most int) int {
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) != nil {
		return most
	}
	return int(min(limit.Cur/2, uint64(most)))
}
