package config

import (
	"cmp"
	"encoding"
	"errors"
	"fmt"
	"maps"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pelletier/go-toml/v2"
)

// decoder stores a layer's values in Go structs. go-toml can do that itself,
// but it cannot list the valid keys, does not read durations, matches keys in
// any case, and speaks of Go types in its errors.
type decoder struct {
	*loader
	layer *layer
}

// field is a key of a table, and where its value goes.
type field struct {
	name   string
	target reflect.Value
}

// keyName returns the key of a struct field: its toml tag, else its name in
// lower case.
func keyName(f reflect.StructField) string {
	tag, _, _ := strings.Cut(f.Tag.Get("toml"), ",")
	return cmp.Or(tag, strings.ToLower(f.Name))
}

// fields returns the keys of a table: those of its struct, then one for each of
// its plug-ins.
func (l *loader) fields(table string, target reflect.Value) []field {
	var fields []field
	for _, f := range reflect.VisibleFields(target.Type()) {
		value, err := target.FieldByIndexErr(f.Index)
		if err == nil && !f.Anonymous && value.CanSet() && keyName(f) != "-" {
			fields = append(fields, field{keyName(f), value})
		}
	}
	for _, plugin := range l.plugins {
		if plugin.Table == table {
			fields = append(fields, field{plugin.Kind, reflect.ValueOf(plugin.Settings).Elem()})
		}
	}
	return fields
}

func (d decoder) table(table string, target reflect.Value, values map[string]any) error {
	fields := d.fields(table, target)
	// In the order of the file, so that its first mistake is the one reported.
	names := slices.SortedFunc(maps.Keys(values), func(a, b string) int {
		return cmp.Or(d.layer.lines[join(table, a)]-d.layer.lines[join(table, b)], cmp.Compare(a, b))
	})
	for _, name := range names {
		key := join(table, name)
		d.origins[key] = d.layer.origin(key)
		i := slices.IndexFunc(fields, func(f field) bool { return f.name == name })
		if i < 0 {
			return d.errorAt(key, unknownKey(table, fields, values[name]))
		}
		if err := d.value(key, fields[i].target, values[name]); err != nil {
			return err
		}
	}
	return nil
}

func unknownKey(table string, fields []field, value any) error {
	what := "key"
	if _, ok := value.(map[string]any); ok {
		what = "table"
	}
	var names []string
	for _, f := range fields {
		names = append(names, f.name)
	}
	switch {
	case table == "":
		return fmt.Errorf("unknown %s; want one of the tables %s", what, oneOf(names))
	case len(names) == 0:
		return fmt.Errorf("unknown %s; [%s] takes no keys", what, table)
	default:
		return fmt.Errorf("unknown %s; [%s] takes %s", what, table, oneOf(names))
	}
}

func (d decoder) value(key string, target reflect.Value, value any) error {
	var err error
	switch pointer := target.Addr().Interface().(type) {
	case *time.Duration:
		err = setDuration(pointer, value)
	case *Size:
		err = setSize(pointer, value)
	case *Fraction:
		err = setFraction(pointer, value)
	case encoding.TextUnmarshaler:
		err = setText(pointer, d.asText(key, value))
	default:
		switch values, isTable := value.(map[string]any); {
		case target.Kind() == reflect.Struct && isTable:
			return d.table(key, target, values)
		case target.Kind() == reflect.Struct:
			err = errors.New("want a table")
		case target.Kind() == reflect.Slice:
			return d.list(key, target, value)
		case target.Kind() == reflect.String:
			err = setScalar(target, d.asText(key, value))
		default:
			err = setScalar(target, value)
		}
	}
	if err != nil {
		return d.invalid(key, value, err)
	}
	return nil
}

// asText takes back the reading of an override as a number, date or the like,
// for a key that wants text.
func (d decoder) asText(key string, value any) any {
	if text, ok := d.layer.bareText[key]; ok {
		return text
	}
	return value
}

// list replaces the whole slice, whose array may belong to a plug-in's defaults.
func (d decoder) list(key string, target reflect.Value, value any) error {
	values, ok := value.([]any)
	if !ok {
		return d.invalid(key, value, errors.New(`want a list, such as ["a", "b"]`))
	}
	delete(d.layer.bareText, key) // it is the text of the list, not of an element
	list := reflect.MakeSlice(target.Type(), len(values), len(values))
	for i, value := range values {
		if err := d.value(key, list.Index(i), value); err != nil {
			return err
		}
	}
	target.Set(list)
	return nil
}

func (l *loader) invalid(key string, value any, want error) error {
	return l.errorAt(key, fmt.Errorf("got %s, %w", describe(value), want))
}

func setDuration(target *time.Duration, value any) error {
	text, _ := value.(string)
	duration, err := time.ParseDuration(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		return errors.New(`want a duration in ns, us, ms, s, m or h, such as "100ms"`)
	}
	*target = duration
	return nil
}

func setSize(target *Size, value any) error {
	switch value := value.(type) {
	case string:
		return target.UnmarshalText([]byte(value))
	case int64:
		return target.UnmarshalText(strconv.AppendInt(nil, value, 10))
	default:
		return errSize
	}
}

var errNotString = errors.New(`want a string in "quotes"`)

func setText(target encoding.TextUnmarshaler, value any) error {
	text, ok := value.(string)
	if !ok {
		return errNotString
	}
	if err := target.UnmarshalText([]byte(text)); err != nil {
		return fmt.Errorf("which is invalid: %w", err)
	}
	return nil
}

// isQuotedNumber leaves out what TOML would not read as a number either, such as an integer that is too large.
func isQuotedNumber(value any) bool {
	text, _ := value.(string)
	var bare struct{ Number float64 }
	if _, err := strconv.ParseInt(text, 10, 64); errors.Is(err, strconv.ErrRange) {
		return false
	}
	return toml.Unmarshal([]byte("Number = "+text), &bare) == nil
}

func setScalar(target reflect.Value, value any) error {
	integer, isInteger := value.(int64)
	switch {
	case target.Kind() == reflect.String:
		text, ok := value.(string)
		if !ok {
			return errNotString
		}
		target.SetString(text)
	case target.Kind() == reflect.Bool:
		truth, ok := value.(bool)
		if !ok {
			return errors.New("want true or false, without quotes")
		}
		target.SetBool(truth)
	case isQuotedNumber(value) && (target.CanInt() || target.CanUint() || target.CanFloat()):
		return errors.New("want the number without quotes")
	case target.CanInt():
		if !isInteger || target.OverflowInt(integer) {
			return fmt.Errorf("want an integer that fits %d bits", target.Type().Bits())
		}
		target.SetInt(integer)
	case target.CanUint():
		if !isInteger || integer < 0 || target.OverflowUint(uint64(integer)) {
			// TOML's integers are signed, so a uint64 gets only 63 bits.
			return fmt.Errorf("want an integer from 0 to %d", uint64(math.MaxUint64)>>(64-min(target.Type().Bits(), 63)))
		}
		target.SetUint(uint64(integer))
	case target.CanFloat():
		number, ok := value.(float64)
		if isInteger {
			number, ok = float64(integer), true
		}
		if !ok || math.IsNaN(number) || target.OverflowFloat(number) {
			return errors.New("want a number")
		}
		target.SetFloat(number)
	default:
		return fmt.Errorf("but the key has the Go type %v, which a config cannot set", target.Type())
	}
	return nil
}
