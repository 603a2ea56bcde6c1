// Package core holds what every part of ramkeep shares: the ID types, the
// common errors, and the four interfaces that plug-ins implement ([Device],
// [SegmentSelector], [Transport] and [ReplicaPlacer]).
//
// The comment of each interface is its contract.
package core
