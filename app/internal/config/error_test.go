package config_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/config"
)

func TestMistakeInFileNamesLineKeyAndChoices(t *testing.T) {
	for name, test := range map[string]struct{ text, starts, has string }{
		"unknown key":         {"[node]\n\nlisten = 'x'", "line 3: node.listen: unknown key", "address, peer_address, admin_address, data_dir, roles"},
		"unknown table":       {"\n[logs]", "line 2: logs: unknown table", "node, cluster, clients, device, log, selector, transport, placer, replication, security or logging"},
		"key without table":   {"zone_size = 1", "line 1: zone_size: unknown key", "want one of the tables"},
		"key in upper case":   {"[log]\nZone_Size = 1", "line 2: log.Zone_Size: unknown key", "zone_size"},
		"dotted key":          {"\nlog.size = 1", "line 2: log.size: unknown key", "zone_size"},
		"inline table":        {"log = {\nchecksums = true,\nsize = 1 }", "line 3: log.size: unknown key", "zone_size"},
		"first of two":        {"[log]\nz = 1\na = 1", "line 2: log.z: unknown key", "zone_size"},
		"control character":   {`"a\u001b" = 1`, `line 1: "a\x1b": unknown key`, "node"},
		"value for a table":   {"device = 'direct'", `line 1: device: got "direct"`, "want a table"},
		"array of tables":     {"[[node]]", "line 1: node: got a list", "want a table"},
		"number for text":     {"[node]\naddress = 7379", "line 2: node.address: got 7379", "want a string"},
		"text for a bool":     {"[log]\nchecksums = 'yes'", `line 2: log.checksums: got "yes"`, "true or false"},
		"misspelt device":     {"[device]\nkind = 'dircet'", `line 2: device.kind: got "dircet"`, "want direct or mirror"},
		"misspelt transport":  {"transport.kind = 'TCP'", `line 1: transport.kind: got "TCP"`, "want inproc or tcp"},
		"durability":          {"replication.durability = ''", `line 1: replication.durability: got ""`, "sync or async"},
		"decimal unit":        {"log.zone_size = '256MB'", `line 1: log.zone_size: got "256MB"`, "KiB, MiB, GiB"},
		"negative size":       {"log.zone_size = -1", "line 1: log.zone_size: got -1", "want a size"},
		"fractional size":     {"log.zone_size = 1.5", "line 1: log.zone_size: got the decimal 1.5", "whole number"},
		"overflowing size":    {"log.zone_size = '8388608TiB'", "line 1: log.zone_size: got", "want less than"},
		"zero size":           {"\nlog.zone_size = 0", "line 2: log.zone_size: got 0", "from 1MiB to 64GiB"},
		"impossible size":     {"[log]\nsegment_size = '1KiB'", "line 2: log.segment_size: got 1KiB", "from 64KiB"},
		"no unit of time":     {"log.flush_interval = 100", "line 1: log.flush_interval: got 100", `"100ms"`},
		"negative duration":   {"log.flush_interval = '-1s'", "line 1: log.flush_interval: got -1s", "from 1ms to 1m"},
		"negative scrub":      {"log.scrub_interval = '-1s'", "line 1: log.scrub_interval: got -1s", `at least 1s, or "0s" for no scrub`},
		"zero scrub rate":     {"log.scrub_rate = 0", "line 1: log.scrub_rate: got 0", "from 64KiB"},
		"zero duration":       {"log.flush_interval = '0s'", "line 1: log.flush_interval: got 0s", "from 1ms"},
		"zero activation":     {"log.activation = 0", "line 1: log.activation: got 0", "from 0.5 to"},
		"zero prompt":         {"log.prompt = 0.0", "line 1: log.prompt: got 0", "from 0.6 to 0.9"},
		"percent as number":   {"log.activation = 60", "line 1: log.activation: got 60", "for 60% write 0.6"},
		"percent as text":     {"log.prompt = '85%'", `line 1: log.prompt: got "85%"`, "for 85% write 0.85"},
		"fraction in quotes":  {"log.prompt = '0.8'", `line 1: log.prompt: got "0.8"`, "without quotes"},
		"fraction is NaN":     {"log.prompt = nan", "line 1: log.prompt: got", "such as 0.75"},
		"thresholds crossed":  {"log.activation = 0.8", "line 1: log.activation: got 0.8", "prompt threshold, here 0.75"},
		"misspelt selector":   {"selector.kind = 'lfs'", `line 1: selector.kind: got "lfs"`, "want costbenefit"},
		"no port":             {"node.address = 'host'", `line 1: node.address: got "host"`, "HOST:PORT"},
		"port too high":       {"node.peer_address = 'h:65536'", "line 1: node.peer_address: got", "0 to 65535"},
		"no port for peers":   {"node.address = 'h:65535'", "line 1: node.address: got", "set node.peer_address"},
		"one port for both":   {"[node]\naddress = 'h:1'\npeer_address = 'h:1'", "line 3: node.peer_address", "another port"},
		"no ports for etcd":   {"node.address = 'h:65533'", "line 1: node.address: got", "4 ports above"},
		"misspelt role":       {"node.roles = ['master', 'bakup']", `line 1: node.roles: got "bakup"`, "master, backup or superpeer"},
		"no role":             {"node.roles = []", "line 1: node.roles: got none", "one or more"},
		"nobody to join":      {"node.roles = ['master']", "line 1: node.roles:", "needs cluster.superpeers"},
		"superpeer's port":    {"cluster.superpeers = ['a:1', 'b']", `line 1: cluster.superpeers: got "b"`, "HOST:PORT"},
		"superpeer twice":     {"cluster.superpeers = ['a:1', 'a:1']", `line 1: cluster.superpeers: got "a:1"`, "once"},
		"wildcard in cluster": {"cluster.superpeers = ['a:1']\nnode.address = '0.0.0.0:1'", "line 2: node.address: got", "own name or IP"},
		"etcd and superpeers": {"cluster.superpeers = ['a:1']\ncluster.etcd = ['b:1']", "line 2: cluster.etcd:", "leave one"},
		"etcd's port":         {"cluster.etcd = ['http://b']", `line 1: cluster.etcd: got "http://b"`, "with a port"},
		"broken lease":        {"cluster.lease = '1500ms'", "line 1: cluster.lease: got 1.5s", "whole seconds"},
		"minimum above count": {"replication.min_replicas = 4", "line 1: replication.min_replicas: got 4", "replication.replicas (3)"},
		"no data directory":   {"node.data_dir = ''", "line 1: node.data_dir: got", "path of a directory"},
		"missing quotes":      {"[log]\nzone_size = 1MiB", `line 2: invalid TOML in "zone_size = 1MiB"`, `go in "quotes"`},
		"key twice":           {"[log]\nchecksums = true\nchecksums = true", "line 3: invalid TOML", "already defined"},
		"legacy code page":    {"\nnode.data_dir = 'donn\xe9es'", "line 2: invalid TOML", "save the file as UTF-8"},
		"CR line ends":        {"[log]\rchecksums = true\r", "line 1: a line ends in CR alone", "LF or CRLF"},
		"cut short":           {"[node]\naddress = [\n", "line ", "invalid TOML"},

		"unknown plug-in":     {"[device.raw]", "line 1: device.raw: unknown table", "kind, direct or mirror"},
		"plug-in has no keys": {"[device.direct]\npath = ''", "line 2: device.direct.path: unknown key", "takes no keys"},
		"plug-in not chosen":  {"[device.mirror]\nhidden = ''", "line 2: device.mirror.hidden: unknown key", "witness or retry"},
		"plug-in's list":      {"device.mirror.dirs = 'a'", "line 1: device.mirror.dirs: got", "want a list"},
		"plug-in's element":   {"device.mirror.dirs = ['a', 1]", "line 1: device.mirror.dirs: got 1", "want a string"},
		"plug-in's unsigned":  {"device.mirror.copies = 256", "line 1: device.mirror.copies: got 256", "0 to 255"},
		"plug-in's signed":    {"device.mirror.offset = 40000", "line 1: device.mirror.offset: got 40000", "16 bits"},
		"plug-in's float":     {"device.mirror.share = nan", "line 1: device.mirror.share: got", "want a number"},
		"plug-in's own type":  {"device.mirror.witness = 'x'", `line 1: device.mirror.witness: got "x"`, "ParseAddr"},
		"plug-in's own check": {"\ndevice.kind = 'mirror'", "line 2: device.mirror: dirs is empty", "name a directory"},
	} {
		t.Run(name, func(t *testing.T) {
			_, _, err := load(t, test.text)
			require.ErrorAs(t, err, new(*config.Error))
			require.ErrorContains(t, err, "c.toml, "+test.starts)
			require.ErrorContains(t, err, test.has)
		})
	}
}

func TestMistakeInOverrideNamesTheOverride(t *testing.T) {
	for override, want := range map[string]string{
		"log.zone=1":               "log.zone: unknown key; [log] takes zone_size",
		"=1":                       `"": unknown key`,
		"log=1":                    "log: got 1, want a table",
		"log.zone_size=":           `log.zone_size: got "", want a size`,
		"log.zone_size=0":          "log.zone_size: got 0",
		"log.checksums.x=1":        "log.checksums: got a table, want true or false",
		"device.kind=raw":          `device.kind: got "raw", want direct or mirror`,
		`node.data_dir="unclosed`:  "the value starts with a quote",
		"device.mirror.dirs=[1]":   "device.mirror.dirs: got 1, want a string",
		"device.mirror.dirs=[a,b]": `device.mirror.dirs: got "[a,b]", want a list, such as ["a", "b"]`,
	} {
		t.Run(override, func(t *testing.T) {
			_, _, err := load(t, "log.zone_size = '64MiB'", override)
			require.ErrorAs(t, err, new(*config.Error))
			require.ErrorContains(t, err, "--set "+override+": "+want)
		})
	}
}

func TestClashWithADefaultNamesTheLineThatCausedIt(t *testing.T) {
	_, _, err := load(t, "[log]\nzone_size = '1MiB'")
	require.EqualError(t, err, "log.segment_size: the default is 8MiB, but it must be at most a quarter of the zone size, "+
		"here 256KiB; set it to suit zone_size (c.toml, line 2)")
}

func TestEverySizeHasALimitThatNamesItsKey(t *testing.T) {
	for _, key := range []string{
		"zone_size", "segment_size", "write_buffer_size", "secondary_buffer_size", "primary_log_size", "version_buffer_budget",
	} {
		_, _, err := load(t, "[log]\n"+key+" = 1")
		require.ErrorContains(t, err, "c.toml, line 2: log."+key+": got 1B, but it must be from")
	}
}

func TestWrongFileGetsAShortMessage(t *testing.T) {
	for _, text := range []string{
		strings.Repeat("words and ", 50_000),
		strings.Repeat("k", 500_000) + " = 1",
		strings.Repeat("k.", 5_000) + "k = 1",
		"log.zone_size = '" + strings.Repeat("9", 500_000) + "'",
		strings.Repeat(strings.Repeat("k", 100_000)+" = 1\n", 2),
		"k = " + strings.Repeat("[", 500_000),
	} {
		_, _, err := load(t, text)
		require.ErrorContains(t, err, "c.toml, line ")
		require.Less(t, len(err.Error()), 400)
	}
}
