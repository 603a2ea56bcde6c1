// Package placement has ramkeep's implementations of [core.ReplicaPlacer].
//
// Data is lost when all backups of a zone fail together. [Random] puts zones on
// so many different sets of nodes that, in a large cluster, almost any few
// failures hit one. [Copyset] keeps those sets few: a loss is rare, and larger.
//
// Both are pure functions of their options and the membership. They bring their
// own random numbers, so nodes agree whichever Go release built them.
package placement

// Options are the settings that both placers have.
type Options struct {
	_ struct{}

	// Seed decides every random choice. All nodes of a cluster need the same.
	Seed uint64

	// DisjunctFirstBackups makes an owner's zones, in the order of their
	// numbers, take every other live member as their first backup before they
	// repeat one. The rotation shifts when the membership changes.
	DisjunctFirstBackups bool

	// DistinctRacks puts a zone's backups, replacements included, in as many
	// different racks as the live members allow. The owner's rack may be one.
	DistinctRacks bool
}
