package placement_test

import (
	"fmt"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/placement"
)

func ExampleCopyset() {
	var members core.Membership
	for node := range core.NodeID(9) {
		members.Founders = append(members.Founders, core.Member{Node: node + 1})
	}
	placer := placement.Copyset(placement.CopysetOptions{ScatterWidth: 2})

	const owner = 1
	zone := core.NewZoneID(owner, 0)
	backups := placer.Plan(members, 3).Place(zone, owner)
	fmt.Println("backups:", backups)

	failed := backups[0]
	members.Events = append(members.Events, core.MemberEvent{Member: core.Member{Node: failed}, Failed: true})
	if node, ok := placer.Plan(members, 3).Replace(zone, owner, backups, failed); ok {
		fmt.Println(node, "replaces", failed)
	}
	// Output:
	// backups: [6 5 4]
	// 8 replaces 6
}
