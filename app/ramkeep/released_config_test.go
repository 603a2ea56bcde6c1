package main

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/released"
)

// configSamples has every named choice, both ends of every range, and each way to spell a value. The settings
// of one line are used together. Every key is also tried with its default, and a switch with its opposite.
const configSamples = `
node.address=[::1]:0 node.peer_address=localhost:1 node.admin_address=0.0.0.0:65535 node.data_dir=2024
node.address=:65531 node.rack=east/1 node.memory_limit=1 node.roles=["superpeer"]
node.roles=["backup"] node.memory_limit=1TiB cluster.superpeers=["a.example:1","[::1]:65531"]
node.roles=["master"] cluster.etcd=["a.example:2379","http://[::1]:1","https://b.example:65535/"] cluster.etcd_prefix=/
cluster.lease=1s cluster.request_timeout=100ms
cluster.lease=1h cluster.request_timeout=1h
device.kind=buffered device.buffered.dirty_limit=32mib
device.kind=raw device.raw.path=/dev/disk/by-partlabel/a~b
device.kind=memory device.memory.block_size=512 device.memory.capacity=1GiB
device.kind=memory device.memory.block_size=65536B
log.zone_size=1MiB log.segment_size=64KiB log.write_buffer_size=64KiB log.flush_interval=1ms
log.zone_size=64GiB log.segment_size=256MiB log.write_buffer_size=1GiB log.flush_interval=1m
log.secondary_buffer_size=0 log.primary_log_size=0 log.scrub_interval=0s
log.secondary_buffer_size=4KiB log.primary_log_size=256KiB log.version_buffer_budget=64KiB
log.secondary_buffer_size=16MiB log.primary_log_size=64GiB log.version_buffer_budget=1024GiB
log.activation=0.5 log.prompt=0.6 log.scrub_interval=1s log.scrub_rate=64KiB
log.activation=0.9 log.prompt=0.9 log.scrub_interval=8760h log.scrub_rate=64GiB
selector.kind=basic transport.kind=inproc
selector.kind=timestamp selector.timestamp.hot_to_cold=0s transport.kind=rdma
selector.kind=random selector.random.seed=0
selector.costbenefit.formula=lfs selector.timestamp.hot_to_cold=1.5s
placer.kind=random placer.random.seed=9223372036854775807
placer.copyset.scatter_width=1 placer.copyset.joins=immediate placer.copyset.seed=0
placer.copyset.scatter_width=500
replication.replicas=1 replication.min_replicas=1 replication.replace_after=100ms replication.copy_rate=64KiB
replication.replicas=16 replication.min_replicas=16 replication.durability=async replication.copy_rate=1TiB
security.password_file=p security.ca_file=a security.cert_file=b security.key_file=c security.client_certificates=true
security.etcd_ca_file=a security.etcd_cert_file=b security.etcd_key_file=c
logging.format=json logging.level=debug
logging.level=warn
logging.level=error
`

var settingLine = regexp.MustCompile(`(?m)^(?:\[(.+)\]|(\S+) *= (.*))$`)

// settingsIn returns the values in the output of "config show", by dotted key.
func settingsIn(shown string) map[string]string {
	settings, table := map[string]string{}, ""
	for _, match := range settingLine.FindAllStringSubmatch(shown, -1) {
		if match[1] != "" {
			table = match[1]
		} else {
			settings[table+"."+match[2]] = match[3]
		}
	}
	return settings
}

// configBreaks returns how today's program differs from the old one on configs that the old one takes.
// It also returns the samples that the old one refuses.
func configBreaks(t *testing.T, old, today program, configFile string) (breaks, refused []string) {
	t.Helper()
	compare := func(flags ...string) (oldTakesThem bool) {
		args := append([]string{"config", "show"}, flags...)
		was, ok := old(args...)
		if !ok {
			return false
		}
		is, ok := today(args...)
		if !ok {
			breaks = append(breaks, fmt.Sprintf("%s is refused: %.200s", flags, is))
			return true
		}
		todays := settingsIn(is)
		for key, value := range settingsIn(was) {
			if todays[key] != value {
				breaks = append(breaks, fmt.Sprintf("with %s, %s was %s and is %s", flags, key, value, todays[key]))
			}
		}
		return true
	}
	require.True(t, compare())
	require.True(t, compare("--config="+configFile))

	defaults := settingsIn(old.must(t, "config", "show"))
	require.Contains(t, defaults, "node.address")
	var everyKey []string
	for key, value := range defaults {
		everyKey = append(everyKey, "--set="+key+"="+value)
		if value == "true" || value == "false" {
			compare(fmt.Sprintf("--set=%s=%t", key, value == "false"))
		}
	}
	require.True(t, compare(everyKey...))

	for sample := range strings.Lines(strings.TrimSpace(configSamples)) {
		var flags []string
		for setting := range strings.FieldsSeq(sample) {
			flags = append(flags, "--set="+setting)
		}
		if !compare(flags...) {
			refused = append(refused, sample)
		}
	}
	return breaks, refused
}

func TestConfigKeysOfEveryReleaseAreKept(t *testing.T) {
	t.Parallel()
	released.Each(t, func(t *testing.T, release released.Release) {
		shipped := filepath.Join(release.Source(t), "config.toml")
		breaks, refused := configBreaks(t, releasedProgram(t, release), todaysProgram(t), shipped)
		require.Empty(t, breaks)
		if release == released.Newest() {
			require.Empty(t, refused, "a sample that no release takes guards nothing")
		}
	})
}

func TestIncompatibleChangesOfTheConfigAreFound(t *testing.T) {
	t.Parallel()
	today := todaysProgram(t)
	changed := today.edited("--set=selector.kind=basic", `"24h"`, `"12h"`, "\nhot_to_cold", "\ncold_after")
	breaks, _ := configBreaks(t, today, changed, "../../config.toml")
	require.Contains(t, breaks, `with [], log.scrub_interval was "24h" and is "12h"`)
	require.Contains(t, breaks, `with [], selector.timestamp.hot_to_cold was "1m" and is `)
	require.Contains(t, strings.Join(breaks, "\n"), "[--set=selector.kind=basic --set=transport.kind=inproc] is refused")
}
