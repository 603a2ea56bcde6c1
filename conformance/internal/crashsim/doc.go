// Package crashsim tests the guarantees of docs/durability.md. It runs seeded
// workloads on the memory device under a simulated clock, and cuts the power, fails
// a call or damages a log at every point that there is. It has only tests.
//
// It checks progress too. Every operation must end within a minute of simulated time,
// and the log must never report a stall. Floods of concurrent writes make writers
// meet every kind of wait, while zones are dropped and the disk fills or fails.
//
// A failure names its seed. To run that seed alone, or to run for longer:
//
//	go test ./conformance/internal/crashsim -run PowerCut -seed 17
//	go test ./conformance/internal/crashsim -run PowerCut -points 1000000 -timeout 0 -v
//	go test ./conformance/internal/crashsim -run Flood -floods 10000 -timeout 0 -v
//
// A seed fixes the operations, the time that each device call takes, and what each
// cut keeps. Goroutines that are ready at the same instant may still swap places, so
// add -count if a failure does not come back at once.
package crashsim
