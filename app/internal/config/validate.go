package config

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/ramkeep/ramkeep/core/chunklog"
)

// validate checks the final settings, so that an override can mend a file, and
// fills in those that follow from others.
func (l *loader) validate(c *Config) error {
	for _, err := range []error{
		l.validateNode(&c.Node),
		l.validateChoice(DeviceTable, c.Device),
		l.validateLog(c.Log),
		l.validateChoice(SelectorTable, c.Selector),
		l.validateChoice(TransportTable, c.Transport),
		l.validateChoice(PlacerTable, c.Placer),
		l.validateCluster(c),
		l.validateClients(c.Clients),
		l.validateSecurity(c.Security),
		l.validateOneOf("logging.format", c.Logging.Format, FormatText, FormatJSON),
		l.validateOneOf("logging.level", c.Logging.Level, levels...),
		l.validateReplication(c.Replication),
		l.validateOneOf("replication.durability", c.Replication.Durability, DurabilitySync, DurabilityAsync),
	} {
		if err != nil {
			return err
		}
	}
	return nil
}

func (l *loader) validateOneOf(key, value string, choices ...string) error {
	if !slices.Contains(choices, value) {
		return l.invalid(key, value, errors.New("want "+oneOf(choices)))
	}
	return nil
}

func (l *loader) validateNode(node *Node) error {
	if node.DataDir == "" {
		return l.invalid("node.data_dir", node.DataDir, errors.New("want the path of a directory"))
	}
	host, port, err := SplitAddress(node.Address)
	if err != nil {
		return l.invalid("node.address", node.Address, err)
	}
	taken := map[string]string{node.Address: "node.address"}
	for i, other := range []struct {
		key     string
		address *string
	}{{"node.peer_address", &node.PeerAddress}, {"node.admin_address", &node.AdminAddress}} {
		if *other.address == "" {
			var ok bool
			if *other.address, ok = portAbove(host, port, uint16(i+1)); !ok {
				return l.invalid("node.address", node.Address, fmt.Errorf("which leaves too few ports above it; lower it, or set %s", other.key))
			}
		}
		_, otherPort, err := SplitAddress(*other.address)
		if err != nil {
			return l.invalid(other.key, *other.address, err)
		}
		if first := taken[*other.address]; first != "" && otherPort != 0 {
			return l.invalid(other.key, *other.address, errors.New("want another port than that of "+first))
		}
		taken[*other.address] = other.key
	}
	return nil
}

func (l *loader) validateChoice(table string, choice Choice) error {
	var kinds []string
	for _, plugin := range l.plugins {
		if plugin.Table != table {
			continue
		}
		kinds = append(kinds, plugin.Kind)
		settings, ok := plugin.Settings.(interface{ Validate() error })
		if !ok || plugin.Kind != choice.Kind {
			continue
		}
		if err := settings.Validate(); err != nil {
			key := join(table, plugin.Kind)
			// If the plug-in's table is missing, the line that chose it is the place.
			return &Error{Origin: cmp.Or(l.origins[key], l.origins[join(table, "kind")]), Key: key, Err: err}
		}
	}
	return l.validateOneOf(join(table, "kind"), choice.Kind, kinds...)
}

func (l *loader) validateLog(log Log) error {
	// To the engine zero means the default, which is not what a user who writes
	// 0 has in mind. A negative value makes it tell the valid range instead.
	options := log.Options()
	for _, size := range []*int64{
		&options.ZoneSize, &options.SegmentSize, &options.WriteBufferSize, &options.VersionBufferBudget, &options.ScrubRate,
	} {
		*size = cmp.Or(*size, -1)
	}
	options.FlushInterval = cmp.Or(options.FlushInterval, -1)
	options.Activation = cmp.Or(options.Activation, -1)
	options.Prompt = cmp.Or(options.Prompt, -1)
	if log.ScrubInterval < 0 {
		options.ScrubInterval = time.Nanosecond // too short, where the engine would take it for off
	}

	err := options.Validate()
	if optionErr, ok := errors.AsType[*chunklog.OptionError](err); ok {
		return l.logError(log, optionErr.Field, optionErr.Reason)
	}
	if err != nil {
		return l.errorAt("log", err)
	}
	return nil
}

// logError blames the key that belongs to a field of [Log].
func (l *loader) logError(log Log, fieldName, reason string) error {
	f, ok := reflect.TypeOf(log).FieldByName(fieldName)
	if !ok {
		return l.errorAt("log", fmt.Errorf("%s %s", fieldName, reason))
	}
	key, value := join("log", keyName(f)), reflect.ValueOf(log).FieldByIndex(f.Index)
	switch fieldName {
	case "SecondaryBufferSize", "PrimaryLogSize":
		reason += ", or 0 for none"
	case "ScrubInterval":
		reason += `, or "0s" for no scrub`
	}
	if _, set := l.origins[key]; set {
		return l.errorAt(key, fmt.Errorf("got %v, but it %s", value, reason))
	}

	// A default is wrong only beside something that the user did set.
	var changed []string
	for _, other := range l.fields("log", reflect.ValueOf(&log).Elem()) {
		if origin, set := l.origins[join("log", other.name)]; set {
			changed = append(changed, fmt.Sprintf("%s (%s)", other.name, origin))
		}
	}
	return l.errorAt(key, fmt.Errorf("the default is %v, but it %s; set it to suit %s",
		value, reason, strings.Join(changed, " and ")))
}
