package cli

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/ramkeep/ramkeep/app/internal/admin"
	"github.com/ramkeep/ramkeep/app/internal/config"
	"github.com/ramkeep/ramkeep/app/internal/progress"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

// aboutMoves is in the help of each command that moves zones.
const aboutMoves = `Clients go on meanwhile: calls on a zone wait while it changes hands. The work may
take minutes, which --timeout does not bound. If it fails, what has moved stays
so, and running the command again does the rest.`

func newMigrateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "migrate --to ADDRESS (--zone ID | --range FIRST-LAST | --slots FIRST-LAST)",
		Short: "Give a zone, a range of chunk IDs, or slots of names to another master",
		Long: `Give a zone, a range of chunk IDs, or the names of some slots to another master.
The chunks keep their IDs and names. Part of a zone is split off as a new zone.
'ramkeep status --zones' lists the zones with their ranges or slots.

` + aboutMoves,
		Example: `  ramkeep migrate --zone 0001000000000002 --to 10.0.0.3:7379
  ramkeep migrate --range 0001000000000001-00010000000003e8 --to 10.0.0.3:7379
  ramkeep migrate --slots 0-4095 --to 10.0.0.3:7379`,
		Args: cobra.NoArgs,
	}
	node := addNodeFlags(cmd)
	var to addressFlag
	cmd.Flags().Var(&to, "to", "the address of the new master")
	zoneText := cmd.Flags().String("zone", "", "the zone's `ID`")
	rangeText := cmd.Flags().String("range", "", "the chunk IDs `FIRST-LAST`, both included")
	slotsText := cmd.Flags().String("slots", "", "the slots `FIRST-LAST`, both included, or one slot")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		var (
			zone                     core.ZoneID
			ids                      core.Range
			slots                    core.SlotRange
			byZone, byRange, bySlots = cmd.Flags().Changed("zone"), cmd.Flags().Changed("range"), cmd.Flags().Changed("slots")
		)
		switch {
		case to == "":
			err = usageErrorf("--to is missing: give the address of the new master")
		case byZone && byRange, bySlots == (byZone || byRange):
			err = usageErrorf("give one of --zone, --range and --slots")
		case byZone:
			zone, err = parseZone("--zone", *zoneText)
		case bySlots:
			slots, err = parseSlots(*slotsText)
		default:
			ids, err = parseRange(*rangeText)
		}
		if err != nil {
			return err
		}
		return node.serving(func(ctx context.Context, n admin.Node) error {
			name, err := n.Name(ctx, string(to))
			if err != nil {
				return err
			}
			return node.move("migrating to "+name, name, func() (replication.Moved, error) {
				if byZone {
					return n.MigrateZone(ctx, zone, name)
				}
				if bySlots {
					return n.MigrateSlots(ctx, slots, name)
				}
				return n.MigrateRange(ctx, ids, name)
			})
		})
	}
	return cmd
}

func parseZone(what, text string) (zone core.ZoneID, err error) {
	if zone.UnmarshalText([]byte(text)) != nil {
		return 0, usageErrorf("%s is %q: want 16 hex digits, such as 0001000000000001", what, text)
	}
	return zone, nil
}

func parseRange(text string) (r core.Range, err error) {
	first, last, _ := strings.Cut(text, "-")
	if r.First.UnmarshalText([]byte(first)) != nil || r.Last.UnmarshalText([]byte(last)) != nil || r.First > r.Last {
		return r, usageErrorf("--range is %q: want two IDs of 16 hex digits, the lower first, such as 0001000000000001-00010000000003e8", text)
	}
	return r, nil
}

func parseSlots(text string) (core.SlotRange, error) {
	firstText, lastText, isRange := strings.Cut(text, "-")
	if !isRange {
		lastText = firstText
	}
	first, errFirst := strconv.Atoi(firstText)
	last, errLast := strconv.Atoi(lastText)
	if errFirst != nil || errLast != nil || first > last || last >= core.Slots {
		return core.SlotRange{}, usageErrorf("--slots is %q: want two slots from 0 to %d, the lower first, such as 0-4095", text, core.Slots-1)
	}
	return core.SlotRange{First: first, Last: last}, nil
}

func newDrainCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "drain [ADDRESS]",
		Short: "Move all zones and replicas off a node",
		Long: `Move all zones and replicas off the node at ADDRESS, by default the one at --addr.
It then takes no new ones until --undo, and can be stopped without a failover.
Once a drained node is down, the cluster forgets it. A superpeer stays one.

` + aboutMoves,
		Example: `  ramkeep drain 10.0.0.3:7379
  ramkeep drain 10.0.0.3:7379 --undo && ramkeep rebalance`,
		Args: cobra.MaximumNArgs(1),
	}
	node := addNodeFlags(cmd)
	undo := cmd.Flags().Bool("undo", false, "let the node take zones and replicas again")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		address := *node.address
		if len(args) > 0 {
			address = args[0]
		}
		if _, _, err := config.SplitAddress(address); err != nil {
			return usageErrorf("ADDRESS is %q: %w", address, err)
		}
		return node.serving(func(ctx context.Context, n admin.Node) error {
			name, err := n.Name(ctx, address)
			if err != nil {
				return err
			}
			if !*undo {
				err = node.move("draining "+name, name, func() (replication.Moved, error) { return n.Drain(ctx, name) })
				return say(cmd, err, "%s is drained", name)
			}
			return say(cmd, n.Undrain(ctx, name), "%s takes zones and replicas again: 'ramkeep rebalance' gives it some", name)
		})
	}
	return cmd
}

func newRebalanceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rebalance",
		Short: "Even out the zones and replicas of a cluster",
		Long: `Move zones until the masters hold about the same bytes, and then replicas until the
backups hold about as many, as far as the placer allows. Run it after adding nodes.

` + aboutMoves,
		Example: `  ramkeep rebalance --addr 10.0.0.2:7379`,
		Args:    cobra.NoArgs,
	}
	node := addNodeFlags(cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		return node.serving(func(ctx context.Context, n admin.Node) error {
			return node.move("rebalancing", "", func() (replication.Moved, error) { return n.Rebalance(ctx) })
		})
	}
	return cmd
}

// move runs work and says what it has moved. On a terminal it shows meanwhile what the
// node of that name holds, or else the state of the cluster.
func (f *nodeFlags) move(doing, name string, work func() (replication.Moved, error)) error {
	var (
		last     atomic.Pointer[admin.Status]
		watching sync.WaitGroup
		start    = time.Now()
	)
	ctx, cancel := context.WithCancel(f.cmd.Context())
	if progress.IsTerminal(f.cmd.ErrOrStderr()) {
		watching.Go(func() {
			// The work reports a node that fails.
			_ = admin.Watch(ctx, f.dialer, *f.address, time.Second, func(s admin.Status) bool { last.Store(&s); return true })
		})
	}
	stop := progress.Start(f.cmd.ErrOrStderr(), func() string {
		return admin.Printable(fmt.Sprintf("%s, %.0f s%s", doing, time.Since(start).Seconds(), describeMove(last.Load(), name)))
	})
	moved, err := work()
	stop()
	cancel()
	watching.Wait()
	if moved == (replication.Moved{}) {
		return say(f.cmd, err, "nothing had to move")
	}
	return say(f.cmd, err, "moved %s and %s in %.2f s",
		progress.Count(moved.Zones, "zone"), progress.Count(moved.Replicas, "replica"), time.Since(start).Seconds())
}

func describeMove(status *admin.Status, name string) string {
	if status == nil {
		return ""
	}
	least, most := len(status.Zones), 0
	for _, node := range status.Nodes {
		if node.Address == name {
			return fmt.Sprintf(": it has %s and %s", progress.Count(node.Zones, "zone"), progress.Count(node.Replicas, "replica"))
		}
		if node.Up && !node.Draining {
			least, most = min(least, node.Zones), max(most, node.Zones)
		}
	}
	return fmt.Sprintf(": the nodes have %d to %d zones", least, most)
}

// say prints the result of work that has ended with err, unless that is an error.
func say(cmd *cobra.Command, err error, format string, args ...any) error {
	if err == nil {
		_, err = fmt.Fprintln(cmd.OutOrStdout(), admin.Printable(fmt.Sprintf(format, args...)))
	}
	return err
}
