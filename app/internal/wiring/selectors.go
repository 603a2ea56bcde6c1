package wiring

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.uber.org/fx"

	"github.com/ramkeep/ramkeep/app/internal/plugin"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/selection"
)

func builtinSelectors() fx.Option {
	return fx.Options(
		selector("basic", noSettings{}, func(noSettings) core.SegmentSelector {
			return selection.Basic()
		}),
		selector("timestamp", timestampSettings{HotToCold: time.Minute}, func(s timestampSettings) core.SegmentSelector {
			return selection.Timestamp(s.HotToCold)
		}),
		selector("random", randomSettings{Seed: 1}, func(s randomSettings) core.SegmentSelector {
			return selection.Random(s.Seed)
		}),
		selector("costbenefit", costBenefitSettings{Formula: formula(selection.RAMCloud)}, func(s costBenefitSettings) core.SegmentSelector {
			return selection.CostBenefit(selection.Formula(s.Formula))
		}),
	)
}

// selector registers a SegmentSelector that needs only its settings.
func selector[C any](kind string, defaults C, build func(C) core.SegmentSelector) fx.Option {
	return plugin.Register(kind, defaults, func(_ context.Context, _ plugin.Env, settings C) (core.SegmentSelector, error) {
		return build(settings), nil
	})
}

type timestampSettings struct {
	HotToCold time.Duration `toml:"hot_to_cold"`
}

func (s timestampSettings) Validate() error {
	if s.HotToCold < 0 {
		return fmt.Errorf(`hot_to_cold is %v: want a positive duration, or "0s" for no threshold`, s.HotToCold)
	}
	return nil
}

type randomSettings struct {
	Seed uint64 `toml:"seed"`
}

type costBenefitSettings struct {
	Formula formula `toml:"formula"`
}

// formula is a [selection.Formula] by its name in the config.
type formula selection.Formula

func (f formula) MarshalText() ([]byte, error) {
	if f == formula(selection.LFS) {
		return []byte("lfs"), nil
	}
	return []byte("ramcloud"), nil
}

func (f *formula) UnmarshalText(text []byte) error {
	switch string(text) {
	case "lfs":
		*f = formula(selection.LFS)
	case "ramcloud":
		*f = formula(selection.RAMCloud)
	default:
		return errors.New("want lfs or ramcloud")
	}
	return nil
}
