//go:build !race

package crashsim

const slowdown = 1
