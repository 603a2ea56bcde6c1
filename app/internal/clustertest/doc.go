// Package clustertest has only tests. They run clusters of real processes through crashes,
// pauses, partitions, and lost, frozen or full disks, while clients record a history that must
// be linearizable for each chunk and for each Redis key.
//
// A scenario starts a cluster and a load, and then alternates faults with load.recovered,
// which waits for full replication, reads every chunk and key, and sees every kind of operation
// succeed. The history is checked when the test ends. Only the scenarios about a busy cluster
// and a paused leader assume that a failover happens only when they have caused one.
//
// Under the race detector each cluster gets a random half of its faults, unless
// RAMKEEP_TEST_ROUNDS is set.
//
// These variables of the environment apply:
//
//	RAMKEEP_TEST_SEED=N    repeats the random choices of a run, though not its timing
//	RAMKEEP_TEST_ROUNDS=N  repeats each cluster's faults N times, for a soak test; so does the flag -rounds
//	RAMKEEP_TEST_LOGS=DIR  keeps the nodes' whole logs there
//	RAMKEEP_TEST_ALL=1     fails the tests that would skip for lack of root, ip, nft or mkfs.ext4
package clustertest
