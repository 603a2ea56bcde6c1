//go:build !race

package testenv

// Race says that the race detector is on, under which long tests do less.
const Race = false
