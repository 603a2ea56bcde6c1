package config

import (
	"encoding"
	"errors"
	"fmt"
	"math"
	"reflect"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// Setting is a key and its value, both as TOML.
type Setting struct{ Key, Value string }

// Keys returns what the plug-in's table holds. The keys of a nested struct are
// dotted.
func (p Plugin) Keys() ([]Setting, error) {
	return settingsOf(join(p.Table, p.Kind), reflect.ValueOf(p.Settings).Elem())
}

// Encode returns a file with every key, from which [Load] gets the same config
// and the same settings of all plug-ins. Only the passwords in etcd's URLs are hidden.
func Encode(config *Config, plugins []Plugin) (string, error) {
	var tables []string
	add := func(name string, target reflect.Value) error {
		settings, err := settingsOf(name, target)
		if len(settings) > 0 {
			tables = append(tables, formatTable(name, settings))
		}
		return err
	}
	for _, table := range new(loader).fields("", reflect.ValueOf(config.withoutPasswords()).Elem()) {
		if err := add(table.name, table.target); err != nil {
			return "", err
		}
		for _, plugin := range plugins {
			if plugin.Table != table.name {
				continue
			}
			if err := add(join(plugin.Table, plugin.Kind), reflect.ValueOf(plugin.Settings).Elem()); err != nil {
				return "", err
			}
		}
	}
	return strings.Join(tables, "\n"), nil
}

func formatTable(name string, settings []Setting) string {
	width := 0
	for _, s := range settings {
		width = max(width, len(s.Key))
	}
	var text strings.Builder
	fmt.Fprintf(&text, "[%s]\n", name)
	for _, s := range settings {
		fmt.Fprintf(&text, "%-*s = %s\n", width, s.Key, s.Value)
	}
	return text.String()
}

// errNoKey stands for a field of a type that a config cannot set, such as a
// function in a plug-in's defaults.
var errNoKey = errors.New("not a key")

func settingsOf(table string, target reflect.Value) ([]Setting, error) {
	var settings []Setting
	for _, f := range new(loader).fields(table, target) {
		key := join("", f.name)
		if _, isText := f.target.Addr().Interface().(encoding.TextUnmarshaler); !isText && f.target.Kind() == reflect.Struct {
			nested, err := settingsOf(join(table, f.name), f.target)
			if err != nil {
				return nil, err
			}
			for _, s := range nested {
				settings = append(settings, Setting{key + "." + s.Key, s.Value})
			}
			continue
		}
		switch value, err := encodeValue(join(table, f.name), f.target); {
		case err == nil:
			settings = append(settings, Setting{key, value})
		case !errors.Is(err, errNoKey):
			return nil, err
		}
	}
	return settings, nil
}

// encodeValue is the reverse of [decoder.value].
func encodeValue(key string, target reflect.Value) (string, error) {
	switch pointer := target.Addr().Interface().(type) {
	case *time.Duration:
		return encodeString(key, durationText(*pointer))
	case encoding.TextUnmarshaler:
		marshaler, ok := pointer.(encoding.TextMarshaler)
		if !ok {
			return "", fmt.Errorf("cannot show %s: the plug-in's type %v has UnmarshalText, and needs MarshalText too", key, target.Type())
		}
		text, err := marshaler.MarshalText()
		if err != nil {
			return "", fmt.Errorf("cannot show %s: %w", key, err)
		}
		return encodeString(key, string(text))
	}
	switch {
	case target.Kind() == reflect.String:
		return encodeString(key, target.String())
	case target.Kind() == reflect.Bool:
		return strconv.FormatBool(target.Bool()), nil
	case target.CanInt():
		return strconv.FormatInt(target.Int(), 10), nil
	case target.CanUint() && target.Uint() > math.MaxInt64:
		return "", fmt.Errorf("cannot show %s: the plug-in's default is %d, and TOML's integers end at 2^63-1", key, target.Uint())
	case target.CanUint():
		return strconv.FormatUint(target.Uint(), 10), nil
	case target.CanFloat():
		// In lower case, Go's "+Inf" is TOML's.
		return strings.ToLower(strconv.FormatFloat(target.Float(), 'g', -1, target.Type().Bits())), nil
	case target.Kind() == reflect.Slice:
		return encodeList(key, target)
	case target.Kind() == reflect.Struct:
		return encodeInlineTable(key, target)
	default:
		return "", errNoKey
	}
}

func encodeList(key string, list reflect.Value) (_ string, err error) {
	values := make([]string, list.Len())
	for i := range values {
		if values[i], err = encodeValue(key, list.Index(i)); err != nil {
			return "", err
		}
	}
	return "[" + strings.Join(values, ", ") + "]", nil
}

func encodeInlineTable(key string, target reflect.Value) (string, error) {
	settings, err := settingsOf(key, target)
	pairs := make([]string, len(settings))
	for i, s := range settings {
		pairs[i] = s.Key + " = " + s.Value
	}
	return "{" + strings.Join(pairs, ", ") + "}", err
}

// encodeString escapes all that TOML or a terminal would act on. Go's own
// quoting has escapes that TOML lacks.
func encodeString(key, text string) (string, error) {
	if !utf8.ValidString(text) {
		return "", fmt.Errorf("cannot show %s: TOML holds only UTF-8, and %s is not; choose a value that is", key, quote(text))
	}
	quoted := []byte{'"'}
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			quoted = append(quoted, '\\', byte(r))
		case unicode.IsPrint(r):
			quoted = utf8.AppendRune(quoted, r)
		case r <= math.MaxUint16:
			quoted = fmt.Appendf(quoted, `\u%04X`, r)
		default:
			quoted = fmt.Appendf(quoted, `\U%08X`, r)
		}
	}
	return string(append(quoted, '"')), nil
}

// durationText gives "1m" for Go's "1m0s".
func durationText(d time.Duration) string {
	text := d.String()
	if d != 0 && d%time.Minute == 0 {
		text = strings.TrimSuffix(text, "0s")
	}
	if d != 0 && d%time.Hour == 0 {
		text = strings.TrimSuffix(text, "0m")
	}
	return text
}
