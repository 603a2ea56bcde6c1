package config

import (
	"encoding"
	"errors"
	"fmt"
	"reflect"
	"strings"
)

// Warning tells of a valid setting that probably does not do what was meant. It names the key and its origin.
type Warning string

func (l *loader) warn(key, problem string) {
	l.warnings = append(l.warnings, Warning(l.errorAt(key, errors.New(problem)).Error()))
}

// keysOf returns the fields of a table and of all tables below it, plug-ins included, under their dotted keys.
func (l *loader) keysOf(table string, target reflect.Value) (keys []field) {
	for _, f := range l.fields(table, target) {
		key := join(table, f.name)
		_, isText := f.target.Addr().Interface().(encoding.TextUnmarshaler)
		if f.target.Kind() == reflect.Struct && !isText {
			keys = append(keys, l.keysOf(key, f.target)...)
		} else {
			keys = append(keys, field{key, f.target})
		}
	}
	return keys
}

// trackedKey is a key of the config that is being loaded, with the value that it had at first.
type trackedKey struct {
	field
	initial reflect.Value
}

func (l *loader) trackKeys(c *Config) {
	for _, key := range l.keysOf("", reflect.ValueOf(c).Elem()) {
		initial := reflect.New(key.target.Type()).Elem()
		initial.Set(key.target)
		l.keys = append(l.keys, trackedKey{key, initial})
	}
}

// changed reports whether the user has given the key another value than its default. Files such as the
// shipped config.toml list every key, so it says nothing that a key is merely there.
func (l *loader) changed(key trackedKey) bool {
	if _, set := l.origins[key.name]; !set {
		return false
	}
	if key.target.Kind() == reflect.Slice && key.target.Len() == 0 {
		return key.initial.Len() != 0
	}
	return !reflect.DeepEqual(key.target.Interface(), key.initial.Interface())
}

// reviewChanges looks at each key that the user has changed, for one that may not mean what it seems to.
func (l *loader) reviewChanges(c *Config) error {
	for _, key := range l.keys {
		if !l.changed(key) {
			continue
		}
		if reason := l.whyIneffective(c, key.name); reason != "" {
			l.warn(key.name, reason)
		}
		if unchosenKind(c, key.name) != "" {
			continue
		}
		if size, isSize := key.target.Interface().(Size); isSize && seemsToLackUnit(key.name, size) {
			l.warn(key.name, fmt.Sprintf(`it is only %d bytes; if the unit is missing, write it as in "%[1]dMiB"`, size))
		}
		if key.name == "node.data_dir" && c.KeepsNoFiles() {
			if problem := notExpanded(c.Node.DataDir); problem != nil {
				l.warn(key.name, fmt.Sprintf("%v; it has no effect while a node alone uses the memory device", problem))
			}
			continue
		}
		if err := l.checkLiterals(key.name, key.target); err != nil {
			return err
		}
	}
	return nil
}

// seemsToLackUnit is for the sizes that have no lower limit.
func seemsToLackUnit(key string, size Size) bool {
	const plausible = 64 << 10
	unlimited := key == "node.memory_limit" || key == "device.memory.capacity" || key == "device.buffered.dirty_limit"
	return unlimited && size > 0 && size < plausible
}

// KeepsNoFiles reports whether the node leaves node.data_dir alone.
func (c *Config) KeepsNoFiles() bool { return c.Device.Kind == "memory" && c.Cluster.Alone() }

// unchosenKind returns the plug-in that a key belongs to, if the config has chosen another.
func unchosenKind(c *Config, key string) string {
	table, rest, _ := strings.Cut(key, ".")
	kind, _, inPluginTable := strings.Cut(rest, ".")
	if choice, isChoice := c.choices()[table]; isChoice && inPluginTable && kind != choice.Kind {
		return kind
	}
	return ""
}

func (c *Config) choices() map[string]Choice {
	return map[string]Choice{
		DeviceTable: c.Device, SelectorTable: c.Selector, TransportTable: c.Transport, PlacerTable: c.Placer,
	}
}

// whyIneffective says how the rest of the config makes a key useless. It is empty if the key has its effect.
func (l *loader) whyIneffective(c *Config, key string) string {
	table, name, _ := strings.Cut(key, ".")
	distinctRacks := join(join(PlacerTable, c.Placer.Kind), "distinct_racks")
	switch kind := unchosenKind(c, key); {
	case kind != "":
		return fmt.Sprintf("it has no effect, because %q is not the chosen kind: %s.kind is %s; "+
			"set %[2]s.kind = %[1]q, or remove the key", kind, table, quote(c.choices()[table].Kind))
	case strings.HasPrefix(name, "etcd_") && len(c.Cluster.Etcd) == 0:
		return "it has no effect, because it is for an external etcd, and cluster.etcd is empty"
	case key == "log.primary_log_size" && c.Log.PrimaryLogSize != 0 && c.Log.SecondaryBufferSize == 0:
		return "it has no effect, because there is no primary log while log.secondary_buffer_size is 0"
	case key == "log.scrub_rate" && c.Log.ScrubInterval == 0:
		return "it has no effect, because log.scrub_interval turns the scrub off"
	case key == "clients.buffer_limit" && c.BufferLimit() < int64(c.Clients.BufferLimit):
		return fmt.Sprintf("only %v of it is used, which is half of node.memory_limit", Size(c.BufferLimit()))
	case key == "node.rack" && l.isOff(distinctRacks):
		return "it has no effect on the backups that this node picks, because " + distinctRacks + " is false"
	default:
		return ""
	}
}

// isOff reports whether the config has a switch of that name, and it is false.
func (l *loader) isOff(name string) bool {
	for _, key := range l.keys {
		if key.name == name && key.target.Kind() == reflect.Bool {
			return !key.target.Bool()
		}
	}
	return false
}
