// Package redistest has only tests. They hold ramkeep processes against a real redis-server,
// and against stock clients with their default settings.
//
// They need Debian's redis-server, redis-tools, python3-redis and nodejs, and ioredis and
// node-redis from npm, all of which .ci/run installs. These variables of the environment apply:
//
//	RAMKEEP_TEST_SEED=N    repeats the random commands of a run
//	RAMKEEP_TEST_ROUNDS=N  sends N times as many of them
//	RAMKEEP_TEST_ALL=1     fails the tests that would skip for lack of a tool
package redistest
