package config

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Error is a mistake in the config.
type Error struct {
	// Origin is the file and line, or the override, that is at fault. It is
	// empty for a default that does not suit the other settings.
	Origin string
	// Key is the dotted key, if the mistake has one.
	Key string
	// Err says what is wrong and what is valid.
	Err error
}

func (e *Error) Error() string {
	message := e.Err.Error()
	for _, prefix := range []string{e.Key, e.Origin} {
		if prefix != "" {
			message = prefix + ": " + message
		}
	}
	return message
}

func (e *Error) Unwrap() error { return e.Err }

// longestQuote keeps a message readable when the wrong file was given.
const longestQuote = 120

func shorten(text string) string {
	if runes := []rune(text); len(runes) > longestQuote {
		return string(runes[:longestQuote]) + "..."
	}
	return text
}

// quote shows the user's text, shortened, without a URL's password, and with nothing that a terminal acts on.
func quote(text string) string { return strconv.Quote(shorten(HidePassword(text))) }

var bareKey = regexp.MustCompile(`^[A-Za-z0-9_-]+$`)

// join returns the dotted key of name within table, as TOML would write it.
func join(table, name string) string {
	if len(name) > longestQuote || !bareKey.MatchString(name) {
		name = quote(name)
	}
	if table == "" {
		return name
	}
	return table + "." + name
}

// describe names a TOML value in a message.
func describe(value any) string {
	switch value := value.(type) {
	case string:
		return quote(value)
	case []any:
		return "a list"
	case map[string]any:
		return "a table"
	case float64:
		return "the decimal " + strconv.FormatFloat(value, 'g', -1, 64)
	case time.Time:
		return value.Format(time.RFC3339Nano)
	default:
		return fmt.Sprint(value)
	}
}

// oneOf lists choices as "a, b or c".
func oneOf(choices []string) string {
	if last := len(choices) - 1; last > 0 {
		return strings.Join(choices[:last], ", ") + " or " + choices[last]
	}
	return strings.Join(choices, "")
}
