package wiring

import (
	"context"
	"fmt"

	"go.uber.org/fx"

	"github.com/ramkeep/ramkeep/app/internal/plugin"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/placement"
)

func builtinPlacers() fx.Option {
	return fx.Options(
		plugin.Register("random", randomPlacerSettings{Seed: 1}, openRandomPlacer),
		plugin.Register("copyset", copysetSettings{Seed: 1, ScatterWidth: 2, Joins: "batched"}, openCopysetPlacer),
	)
}

// OpenPlacer makes the chosen ReplicaPlacer.
func (s *Setup) OpenPlacer(ctx context.Context) (core.ReplicaPlacer, error) {
	return s.placers.Open(ctx, s.Config.Placer, plugin.Env{DataDir: s.Config.Node.DataDir, Logger: s.Logger})
}

type randomPlacerSettings struct {
	Seed                 uint64 `toml:"seed"`
	DisjunctFirstBackups bool   `toml:"disjunct_first_backups"`
	DistinctRacks        bool   `toml:"distinct_racks"`
}

func openRandomPlacer(_ context.Context, _ plugin.Env, s randomPlacerSettings) (core.ReplicaPlacer, error) {
	return placement.Random(placement.Options{Seed: s.Seed, DisjunctFirstBackups: s.DisjunctFirstBackups, DistinctRacks: s.DistinctRacks}), nil
}

type copysetSettings struct {
	Seed                 uint64 `toml:"seed"`
	DisjunctFirstBackups bool   `toml:"disjunct_first_backups"`
	DistinctRacks        bool   `toml:"distinct_racks"`
	ScatterWidth         int    `toml:"scatter_width"`
	Joins                string `toml:"joins"`
}

// maxScatterWidth bounds the time for a plan, which grows with its square.
const maxScatterWidth = 500

var joinsByName = map[string]placement.Joins{"batched": placement.Batched, "immediate": placement.Immediate}

func (s copysetSettings) Validate() error {
	if s.ScatterWidth < 1 || s.ScatterWidth > maxScatterWidth {
		return fmt.Errorf("scatter_width is %d: want 1 to %d", s.ScatterWidth, maxScatterWidth)
	}
	if _, known := joinsByName[s.Joins]; !known {
		return fmt.Errorf("joins is %q: want batched or immediate", s.Joins)
	}
	return nil
}

func openCopysetPlacer(_ context.Context, _ plugin.Env, s copysetSettings) (core.ReplicaPlacer, error) {
	return placement.Copyset(placement.CopysetOptions{
		Options:      placement.Options{Seed: s.Seed, DisjunctFirstBackups: s.DisjunctFirstBackups, DistinctRacks: s.DistinctRacks},
		ScatterWidth: s.ScatterWidth,
		Joins:        joinsByName[s.Joins],
	}), nil
}
