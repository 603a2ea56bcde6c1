package wiring

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/config"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/selection"
)

// loadSelector takes keys of [selector], as "key=value" with spaces between.
func loadSelector(settings string) (*Setup, error) {
	var inputs Inputs
	for setting := range strings.FieldsSeq(settings) {
		key, value, _ := strings.Cut(setting, "=")
		inputs.Source.Overrides = append(inputs.Source.Overrides, config.Override{Key: "selector." + key, Value: value})
	}
	return Load(inputs)
}

func TestConfigChoosesTheSelector(t *testing.T) {
	for settings, want := range map[string]core.SegmentSelector{
		"":                          selection.CostBenefit(selection.RAMCloud),
		"costbenefit.formula=lfs":   selection.CostBenefit(selection.LFS),
		"kind=basic":                selection.Basic(),
		"kind=random random.seed=7": selection.Random(7),
		"kind=timestamp timestamp.hot_to_cold=2h": selection.Timestamp(2 * time.Hour),
	} {
		setup, err := loadSelector(settings)
		require.NoError(t, err)
		options, err := setup.LogOptions(t.Context())
		require.NoError(t, err)
		require.Equal(t, want, options.Selector, settings)
	}
}

func TestMistakeInASelectorsSettingsNamesTheFix(t *testing.T) {
	for settings, want := range map[string]string{
		"kind=greedy":                              "want basic, costbenefit, random or timestamp",
		"costbenefit.formula=LFS":                  "want lfs or ramcloud",
		"kind=timestamp timestamp.hot_to_cold=-1s": `"0s" for no threshold`,
	} {
		_, err := loadSelector(settings)
		require.ErrorAs(t, err, new(*config.Error))
		require.ErrorContains(t, err, want)
	}
}

func TestSampleFileHasTheSelectorsDefaults(t *testing.T) {
	defaults, err := Load(Inputs{})
	require.NoError(t, err)
	sample, err := Load(Inputs{}, File("../../../config.toml"))
	require.NoError(t, err)
	require.Equal(t, defaults.selectors.Plugins(), sample.selectors.Plugins())
}
