package config

import (
	"math"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

type (
	shownLimits struct {
		Quota Size
		Waits []time.Duration
	}
	shownDisk struct {
		Path   string `toml:"the path"`
		Limits shownLimits
	}
	// shownSettings has a field of every type that a plug-in may use.
	shownSettings struct {
		Text   string
		On     bool
		Signed int64
		Small  uint8
		Wide   float64
		Narrow float32
		Host   netip.Addr
		Main   shownDisk
		Spares []shownDisk
		Grid   [][]int
		Hook   func()
	}
)

// choosable returns a plug-in for each kind that the defaults choose.
func choosable[C any](device *C) []Plugin {
	c := defaults()
	return []Plugin{
		{DeviceTable, c.Device.Kind, device},
		{SelectorTable, c.Selector.Kind, &struct{}{}},
		{TransportTable, c.Transport.Kind, &struct{}{}},
		{PlacerTable, c.Placer.Kind, &struct{}{}},
	}
}

func TestEncodedConfigLoadsBackToTheSame(t *testing.T) {
	file := filepath.Join(t.TempDir(), "config.toml")
	disks := rapid.Custom(func(t *rapid.T) shownDisk {
		waits := rapid.OneOf(rapid.Make[time.Duration](), rapid.SampledFrom([]time.Duration{time.Minute, 10 * time.Hour, 70 * time.Minute}))
		return shownDisk{rapid.String().Draw(t, "path"), shownLimits{
			Size(rapid.Int64Min(0).Draw(t, "quota")), rapid.SliceOf(waits).Draw(t, "waits"),
		}}
	})
	rapid.Check(t, func(t *rapid.T) {
		config, _, err := Load(Source{}, choosable(&struct{}{}))
		require.NoError(t, err)
		config.Node.DataDir = rapid.OneOf(
			rapid.StringN(1, -1, -1).Filter(func(path string) bool { return CheckPath(path) == nil }),
			rapid.SampledFrom([]string{"2024", "true", `C:\new`, "\"\n[log]\nchecksums = true #", "\x1b[2J\x7f\u202e\U000e0001"}),
		).Draw(t, "dir")
		settings := shownSettings{
			Text:   rapid.String().Draw(t, "text"),
			On:     rapid.Bool().Draw(t, "on"),
			Signed: rapid.Int64().Draw(t, "signed"),
			Small:  rapid.Uint8().Draw(t, "small"),
			Wide:   rapid.OneOf(rapid.Float64(), rapid.Just(math.Inf(1))).Draw(t, "wide"),
			Narrow: rapid.Float32Range(-1e38, 1e38).Draw(t, "narrow"),
			Host:   netip.IPv6Loopback(),
			Main:   disks.Draw(t, "main"),
			Spares: rapid.SliceOf(disks).Draw(t, "spares"),
			Grid:   rapid.SliceOf(rapid.SliceOf(rapid.Int())).Draw(t, "grid"),
		}
		text, err := Encode(config, choosable(&settings))
		require.NoError(t, err)
		require.NotRegexp(t, `[\x00-\x09\x0b-\x1f\x7f\x{202e}]`, text)
		require.NoError(t, os.WriteFile(file, []byte(text), 0o600))

		var loadedSettings shownSettings
		loaded, _, err := Load(Source{File: file}, choosable(&loadedSettings))
		require.NoError(t, err, text)
		require.Equal(t, config, loaded)
		require.Equal(t, settings, loadedSettings)
	})
}

type readOnlyText int

func (*readOnlyText) UnmarshalText([]byte) error { return nil }

func TestValueThatCannotBeShownIsNamed(t *testing.T) {
	config := defaults()
	for want, plugins := range map[string][]Plugin{
		"needs MarshalText too": choosable(&struct{ Key readOnlyText }{}),
		"TOML holds only UTF-8": choosable(&struct{ Key []string }{[]string{"\xff"}}),
		"TOML's integers end":   choosable(&struct{ Key uint64 }{math.MaxUint64}),
	} {
		_, err := Encode(&config, plugins)
		require.ErrorContains(t, err, "cannot show device.direct.key: ")
		require.ErrorContains(t, err, want)
	}
}
