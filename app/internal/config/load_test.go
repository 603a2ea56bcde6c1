package config_test

import (
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/ramkeep/ramkeep/app/internal/config"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

// mirror is the settings of a plug-in, with a field of every supported type.
type mirror struct {
	Dirs    []string      `toml:"dirs"`
	Stripe  config.Size   `toml:"stripe"`
	Timeout time.Duration `toml:"timeout"`
	Copies  uint8         `toml:"copies"`
	Offset  int16         `toml:"offset"`
	Share   float64       `toml:"share"`
	Witness netip.Addr    `toml:"witness"`
	Retry   struct{ Waits []time.Duration }
	Hidden  string `toml:"-"`
}

func (m mirror) Validate() error {
	if len(m.Dirs) == 0 {
		return errors.New("dirs is empty: name a directory")
	}
	return nil
}

// load reads text as ./c.toml, then applies overrides of the form "key=value".
func load(t *testing.T, text string, overrides ...string) (*config.Config, mirror, error) {
	t.Helper()
	t.Chdir(t.TempDir())
	require.NoError(t, os.WriteFile("c.toml", []byte(text), 0o600))
	source := config.Source{File: "c.toml"}
	for _, override := range overrides {
		key, value, _ := strings.Cut(override, "=")
		source.Overrides = append(source.Overrides, config.Override{Origin: "--set " + override, Key: key, Value: value})
	}
	settings := mirror{Copies: 2}
	loaded, _, err := config.Load(source, append(builtins(), config.Plugin{
		Table: config.DeviceTable, Kind: "mirror", Settings: &settings,
	}))
	return loaded, settings, err
}

func builtins() []config.Plugin {
	return []config.Plugin{
		{Table: config.DeviceTable, Kind: "direct", Settings: &struct{}{}},
		{Table: config.SelectorTable, Kind: "costbenefit", Settings: &struct{}{}},
		{Table: config.TransportTable, Kind: "inproc", Settings: &struct{}{}},
		{Table: config.TransportTable, Kind: "tcp", Settings: &struct{}{}},
		{Table: config.PlacerTable, Kind: "copyset", Settings: &struct{}{}},
	}
}

func mustLoad(t *testing.T, text string, overrides ...string) *config.Config {
	t.Helper()
	loaded, _, err := load(t, text, overrides...)
	require.NoError(t, err)
	return loaded
}

func TestDefaultsAreTheEngines(t *testing.T) {
	want := chunklog.DefaultOptions()
	want.Logger, want.Now, want.Rand = nil, nil, nil
	require.Equal(t, want, mustLoad(t, "").Log.Options())
}

func TestEveryLogKeyReachesTheEngine(t *testing.T) {
	loaded := mustLoad(t, `[log]
zone_size = "64MiB"
segment_size = 1048576
write_buffer_size = "8 mib"
flush_interval = "1.5s"
secondary_buffer_size = "64KiB"
primary_log_size = "1GiB"
version_buffer_budget = "16777216"
checksums = true
timestamps = true
activation = 0.7
prompt = 0.85
scrub_interval = "1h"
scrub_rate = "1MiB"`)
	require.Equal(t, chunklog.Options{
		ZoneSize: 64 << 20, SegmentSize: 1 << 20, WriteBufferSize: 8 << 20, FlushInterval: 1500 * time.Millisecond,
		SecondaryBufferSize: 64 << 10, PrimaryLogSize: 1 << 30, VersionBufferBudget: 16 << 20,
		Mode: chunklog.TwoLevel, Checksums: true, Timestamps: true,
		Activation: 0.7, Prompt: 0.85, ScrubInterval: time.Hour, ScrubRate: 1 << 20,
	}, loaded.Log.Options())
}

func TestZeroIntervalTurnsTheScrubOff(t *testing.T) {
	require.Negative(t, mustLoad(t, "", "log.scrub_interval=0s").Log.Options().ScrubInterval)
}

func TestZeroSizesChooseTheLoggingMode(t *testing.T) {
	const noBuffer, noPrimary = "log.secondary_buffer_size=0", "log.primary_log_size=0"
	require.Equal(t, chunklog.SecondaryOnly, mustLoad(t, "", noBuffer).Log.Options().Mode)
	require.Equal(t, chunklog.NoPrimaryLog, mustLoad(t, "", noPrimary).Log.Options().Mode)
	require.Equal(t, chunklog.SecondaryOnly, mustLoad(t, "", noBuffer, noPrimary).Log.Options().Mode)
}

func TestSmallestZoneNeedsOnlyTwoKeys(t *testing.T) {
	require.EqualValues(t, 1<<20, mustLoad(t, "", "log.zone_size=1MiB", "log.segment_size=64KiB").Log.ZoneSize)
}

func TestPeerAddressFollowsTheClientAddress(t *testing.T) {
	for address, want := range map[string]string{
		"127.0.0.1:7400": "127.0.0.1:7401",
		"127.0.0.1:0":    "127.0.0.1:0",
		"[::1]:65531":    "[::1]:65532",
		":7400":          ":7401",
	} {
		require.Equal(t, want, mustLoad(t, "", "node.address="+address).Node.PeerAddress)
	}
	require.Equal(t, "peer:1", mustLoad(t, "", "node.address=host:65531", "node.peer_address=peer:1").Node.PeerAddress)
}

func TestOverridesWinInOrderAndCanMendTheFile(t *testing.T) {
	loaded := mustLoad(t, "node.data_dir = 'file'\nlog.checksums = true\ntransport.kind = 'udp'",
		"node.data_dir=first", "node.data_dir=second", "transport.kind=inproc")
	require.Equal(t, "second", loaded.Node.DataDir)
	require.Equal(t, "inproc", loaded.Transport.Kind)
	require.True(t, loaded.Log.Checksums)
}

func TestOverrideKeepsTextAsTyped(t *testing.T) {
	for _, dir := range []string{
		"/a b/größe", "2024", "007", "1e3", "true", "2024-01-31", "[x]", "1 # 2", "a=b,c", `C:\new`, "1\nlog.checksums=true",
	} {
		loaded := mustLoad(t, "", "node.data_dir="+dir)
		require.Equal(t, dir, loaded.Node.DataDir)
		require.False(t, loaded.Log.Checksums)
	}
	require.Equal(t, "a\tb", mustLoad(t, "", `node.data_dir="a\tb"`).Node.DataDir)
}

func TestPluginTableIsDecodedOverItsDefaults(t *testing.T) {
	_, settings, err := load(t, `[device]
kind = "mirror"
[device.mirror]
dirs = ["x"]
stripe = "4KiB"
timeout = "2s"
offset = -3
witness = "127.0.0.1"
retry = { waits = ["1ms", "1m"] }`, `device.mirror.dirs=["a", "b"]`, "device.mirror.share=1")
	require.NoError(t, err)
	want := mirror{
		Dirs: []string{"a", "b"}, Stripe: 4096, Timeout: 2 * time.Second, Copies: 2, Offset: -3, Share: 1,
		Witness: netip.MustParseAddr("127.0.0.1"),
	}
	want.Retry.Waits = []time.Duration{time.Millisecond, time.Minute}
	require.Equal(t, want, settings)
}

func TestHowAFileWasSavedChangesNothing(t *testing.T) {
	const good, bad = "# größe\n[node]\ndata_dir = 'données'\n", "# größe\n[node]\n\ndir = 1\n"
	want := mustLoad(t, good)
	_, _, wantErr := load(t, bad)
	require.ErrorContains(t, wantErr, "line 4")

	crlf := func(text string) (string, error) { return strings.ReplaceAll(text, "\n", "\r\n"), nil }
	for name, save := range map[string]func(string) (string, error){
		"CRLF":                  crlf,
		"byte-order mark":       unicode.UTF8BOM.NewEncoder().String,
		"UTF-16LE":              unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String,
		"UTF-16BE without mark": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String,
	} {
		t.Run(name, func(t *testing.T) {
			saved, err := save(good)
			require.NoError(t, err)
			require.Equal(t, want, mustLoad(t, saved))

			saved, err = save(bad)
			require.NoError(t, err)
			_, _, err = load(t, saved)
			require.EqualError(t, err, wantErr.Error())
		})
	}
}

func TestUnreadableFileIsNamed(t *testing.T) {
	dir := t.TempDir()
	for path, want := range map[string]string{
		filepath.Join(dir, "missing.toml"): "no such file or directory",
		dir:                                "is a directory",
		"/dev/zero":                        "it is larger than 1MiB; is this the right file?",
	} {
		_, _, err := config.Load(config.Source{File: path}, builtins())
		require.EqualError(t, err, path+": cannot read the config: "+want)
		require.ErrorAs(t, err, new(*config.Error))
	}
}
