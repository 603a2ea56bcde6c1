//go:build race

package crashsim

// slowdown divides the amount of testing under the race detector.
const slowdown = 20
