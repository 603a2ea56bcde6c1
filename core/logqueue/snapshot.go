package logqueue

import (
	"bytes"
	"encoding"
	"encoding/json"
	"fmt"
	"log/slog"
	"reflect"
)

// snapshot returns a record that shares no memory which the caller may change once its call has returned.
func snapshot(record slog.Record) slog.Record {
	copied := slog.NewRecord(record.Time, record.Level, record.Message, record.PC)
	record.Attrs(func(attr slog.Attr) bool {
		copied.AddAttrs(slog.Attr{Key: attr.Key, Value: snapshotValue(attr.Value)})
		return true
	})
	return copied
}

func snapshotValue(value slog.Value) slog.Value {
	value = value.Resolve()
	switch value.Kind() {
	case slog.KindGroup:
		var attrs []slog.Attr
		for _, attr := range value.Group() {
			attrs = append(attrs, slog.Attr{Key: attr.Key, Value: snapshotValue(attr.Value)})
		}
		return slog.GroupValue(attrs...)
	case slog.KindAny:
		return slog.AnyValue(snapshotAny(value.Any()))
	default:
		return value
	}
}

// snapshotAny keeps the type of what cannot change. Errors are taken to be of that sort.
func snapshotAny(value any) any {
	switch value := value.(type) {
	case nil, error:
		return value
	case []byte:
		return bytes.Clone(value)
	}
	switch reflected := reflect.ValueOf(value); reflected.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Map:
		if reflected.IsNil() {
			return value
		}
		return render(value)
	case reflect.Struct, reflect.Array:
		return render(value)
	default:
		return value
	}
}

// rendered is a value as the text handler and the JSON handler of package slog would have written it.
type rendered struct {
	text string
	json []byte
}

func render(value any) rendered {
	r := rendered{text: fmt.Sprintf("%+v", value)}
	if marshaler, ok := value.(encoding.TextMarshaler); ok {
		if text, err := marshaler.MarshalText(); err == nil {
			r.text = string(text)
		}
	}
	r.json, _ = json.Marshal(value) // After a failure it is nil, and the text takes its place.
	return r
}

func (r rendered) String() string { return r.text }

func (r rendered) MarshalJSON() ([]byte, error) {
	if r.json == nil {
		return json.Marshal(r.text)
	}
	return r.json, nil
}
