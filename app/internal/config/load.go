package config

import (
	"reflect"
)

// Source says where the settings come from.
type Source struct {
	// File is the path of a TOML file, or empty for none.
	File string
	// Overrides are applied after the file, in order.
	Overrides []Override
}

// Override sets one key.
type Override struct {
	// Origin names the override in errors, as the user wrote it.
	Origin string
	// Key is dotted, as in "log.zone_size".
	Key string
	// Value is TOML, or else a string.
	Value string
}

// Plugin is an implementation that a config can choose.
type Plugin struct {
	// Table is that of its interface, such as [DeviceTable].
	Table string
	// Kind is its name there.
	Kind string
	// Settings points to a struct that holds its defaults. Load fills it from
	// [Table.Kind]. If the plug-in is chosen and the struct has a method
	// "Validate() error", Load calls that too.
	Settings any
}

// Load reads and checks the settings. The tables of all plug-ins are decoded,
// chosen or not, so that a typing error does not wait for a change of kind.
// Every error is an [*Error].
func Load(source Source, plugins []Plugin) (*Config, []Warning, error) {
	config := defaults()
	l := &loader{plugins: plugins, origins: map[string]string{}}
	l.trackKeys(&config)
	apply := func(layer *layer, err error) error {
		if err != nil {
			return err
		}
		if layer.emptyFile {
			l.warnings = append(l.warnings, Warning(layer.name+": the file is empty, so it changes no default"))
		}
		return decoder{loader: l, layer: layer}.table("", reflect.ValueOf(&config).Elem(), layer.values)
	}

	if source.File != "" {
		if err := apply(fileLayer(source.File)); err != nil {
			return nil, nil, err
		}
	}
	for _, override := range source.Overrides {
		if err := apply(overrideLayer(override)); err != nil {
			return nil, nil, err
		}
	}
	if err := l.reviewChanges(&config); err != nil {
		return nil, nil, err
	}
	if err := l.validate(&config); err != nil {
		return nil, nil, err
	}
	return &config, l.warnings, nil
}

// loader is what decoding and validation share.
type loader struct {
	plugins []Plugin
	// origins says where each key and table was last set.
	origins map[string]string
	// keys are all keys of the config and of the plug-ins.
	keys     []trackedKey
	warnings []Warning
}

// errorAt blames a key, where it was last set.
func (l *loader) errorAt(key string, err error) error {
	return &Error{Origin: l.origins[key], Key: key, Err: err}
}
