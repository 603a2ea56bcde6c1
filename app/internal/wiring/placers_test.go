package wiring

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/config"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/placement"
)

func TestConfigChoosesThePlacer(t *testing.T) {
	for settings, want := range map[string]core.ReplicaPlacer{
		"": placement.Copyset(placement.CopysetOptions{Options: placement.Options{Seed: 1}, ScatterWidth: 2}),
		"copyset.seed=7 copyset.scatter_width=10 copyset.joins=immediate copyset.disjunct_first_backups=true": placement.Copyset(
			placement.CopysetOptions{
				Options: placement.Options{Seed: 7, DisjunctFirstBackups: true}, ScatterWidth: 10, Joins: placement.Immediate,
			}),
		"copyset.distinct_racks=true": placement.Copyset(
			placement.CopysetOptions{Options: placement.Options{Seed: 1, DistinctRacks: true}, ScatterWidth: 2}),
		"kind=random random.distinct_racks=true": placement.Random(placement.Options{Seed: 1, DistinctRacks: true}),
	} {
		var inputs Inputs
		for setting := range strings.FieldsSeq(settings) {
			key, value, _ := strings.Cut(setting, "=")
			inputs.Source.Overrides = append(inputs.Source.Overrides, config.Override{Key: "placer." + key, Value: value})
		}
		setup, err := Load(inputs)
		require.NoError(t, err)
		placer, err := setup.OpenPlacer(t.Context())
		require.NoError(t, err)
		require.Equal(t, want, placer, settings)
	}
}
