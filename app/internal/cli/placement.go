package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"io"

	"github.com/spf13/cobra"
	"go.uber.org/fx"

	"github.com/ramkeep/ramkeep/app/internal/config"
	"github.com/ramkeep/ramkeep/app/internal/loss"
	"github.com/ramkeep/ramkeep/app/internal/progress"
	"github.com/ramkeep/ramkeep/app/internal/wiring"
)

type placementCommand struct {
	cmd    *cobra.Command
	config *configFlags
	spec   loss.Spec
	json   bool
}

func newPlacementCommand(options fx.Option) *cobra.Command {
	p := &placementCommand{cmd: &cobra.Command{
		Use:   "placement",
		Short: "Estimate how likely a cluster is to lose data when nodes fail at once",
		Long: `Have the configured placer pick the backups of every zone of an imagined cluster.
Print how many different sets of backups (copysets) that gives, and the
probability that a failure of randomly chosen nodes takes a whole set with it.

No node is started or contacted. The placer's other settings come from the config.`,
		Example: `  ramkeep placement --placer copyset --nodes 5000 --scatter-width 10 --fail 0.01
  ramkeep placement --placer random --nodes 5000 --zones-per-node 8000 --json
  ramkeep placement --nodes 60 --racks 4 --fail 0.1 --set placer.copyset.distinct_racks=true`,
		Args: cobra.NoArgs,
	}}
	p.config = addConfigFlags(p.cmd, options)
	flags := p.cmd.Flags()
	flags.String("placer", "", "run the placer `NAME` (default placer.kind)")
	flags.Int("replicas", 0, "give each zone `R` backups (default replication.replicas)")
	flags.Int("scatter-width", 0, "for copyset: each node shares copysets with `S` others (default placer.copyset.scatter_width)")
	flags.IntVar(&p.spec.Nodes, "nodes", 1000, "the cluster has `N` nodes")
	flags.IntVar(&p.spec.Founders, "founders", 0, "`N` nodes start the cluster, and the others join one by one (default all)")
	flags.IntVar(&p.spec.Racks, "racks", 0, "deal the nodes into `N` racks (default none)")
	flags.IntVar(&p.spec.ZonesPerNode, "zones-per-node", 256, "each node owns `Z` zones")
	flags.Float64Var(&p.spec.Fail, "fail", 0.01, "this `FRACTION` of the nodes fails, rounded to whole nodes")
	flags.BoolVar(&p.json, "json", false, "print the result as JSON")
	p.cmd.RunE = func(cmd *cobra.Command, _ []string) error { return p.run(cmd.Context()) }
	return p.cmd
}

func (p *placementCommand) validate() error {
	switch s := p.spec; {
	case s.Nodes < 2 || s.Nodes > loss.MaxNodes:
		return usageErrorf("--nodes is %d: want 2 to %d, as a zone's backups are on other nodes than its owner", s.Nodes, loss.MaxNodes)
	case s.Founders < 0 || s.Founders > s.Nodes:
		return usageErrorf("--founders is %d: want 0 to %d, the number of nodes", s.Founders, s.Nodes)
	case s.Racks < 0 || s.Racks > s.Nodes:
		return usageErrorf("--racks is %d: want 0 to %d, the number of nodes", s.Racks, s.Nodes)
	case s.ZonesPerNode < 1 || s.ZonesPerNode > loss.MaxZonesPerNode:
		return usageErrorf("--zones-per-node is %d: want 1 to %d", s.ZonesPerNode, loss.MaxZonesPerNode)
	case s.Fail >= 0 && s.Fail <= 1: // in this form, because NaN is neither
		return nil
	default:
		return usageErrorf("--fail is %v: want a fraction from 0 to 1, such as 0.01 for 1%%", s.Fail)
	}
}

// load reads the config, with the flags that stand for its keys on top. So they
// are checked as the keys are, and an error names the flag.
func (p *placementCommand) load() (*wiring.Setup, error) {
	options, err := p.config.options()
	if err != nil {
		return nil, err
	}
	for _, alias := range []struct{ flag, key string }{
		{"placer", "placer.kind"},
		{"replicas", "replication.replicas"},
		{"scatter-width", "placer.copyset.scatter_width"},
	} {
		if flag := p.cmd.Flags().Lookup(alias.flag); flag.Changed {
			value := flag.Value.String()
			options = fx.Options(options, wiring.Override(config.Override{
				Origin: "--" + alias.flag + " " + value, Key: alias.key, Value: value,
			}))
		}
	}
	return wiring.Load(p.config.defaults(), options)
}

func (p *placementCommand) run(ctx context.Context) error {
	if !p.cmd.Flags().Changed("founders") {
		p.spec.Founders = p.spec.Nodes
	}
	if err := p.validate(); err != nil {
		return err
	}
	setup, err := p.load()
	if err != nil {
		return err
	}
	printWarnings(p.cmd, setup)
	p.spec.Replicas = setup.Config.Replication.Replicas
	placer, err := setup.OpenPlacer(ctx)
	if err != nil {
		return err
	}

	var state loss.Progress
	stop := progress.Start(p.cmd.ErrOrStderr(), state.String)
	result, err := loss.Simulate(ctx, placer, p.spec, &state)
	stop()
	if err != nil {
		return fmt.Errorf("simulate the %s placer: %w", setup.Config.Placer.Kind, err)
	}
	if p.json {
		return json.NewEncoder(p.cmd.OutOrStdout()).Encode(result)
	}
	return p.print(p.cmd.OutOrStdout(), setup.Config.Placer.Kind, result)
}

func (p *placementCommand) print(w io.Writer, kind string, result loss.Result) error {
	basis := fmt.Sprintf("%d trials, standard error %.2g%%", result.Trials, 100*result.StandardError)
	if result.Trials == 0 {
		basis = "fewer nodes fail than a zone has backups"
	}
	_, err := fmt.Fprintf(w, `placer            %s
nodes             %d, of which %d fail
zones per node    %d
backups per zone  %d
copysets          %d
loss probability  %.4g%% (%s)
`, kind, p.spec.Nodes, p.spec.Failures(), p.spec.ZonesPerNode, p.spec.Backups(), result.Copysets, 100*result.Probability, basis)
	return err
}
