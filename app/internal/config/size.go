package config

import (
	"errors"
	"math"
	"strconv"
	"strings"
)

// Size is a number of bytes. A config gives it as an integer, or as a string
// with a binary unit, such as "256MiB".
type Size int64

// sizeUnits has no MB or M, which mean a million bytes to some readers and
// 1,048,576 to others.
var sizeUnits = []struct {
	name  string
	bytes Size
}{{"TiB", 1 << 40}, {"GiB", 1 << 30}, {"MiB", 1 << 20}, {"KiB", 1 << 10}, {"B", 1}}

const wantSize = `a size: a whole number of bytes, or of B, KiB, MiB, GiB or TiB, such as "256MiB"`

var errSize = errors.New("want " + wantSize)

// String returns the size in the largest unit that divides it.
func (s Size) String() string {
	for _, unit := range sizeUnits {
		if s != 0 && s%unit.bytes == 0 {
			return strconv.FormatInt(int64(s/unit.bytes), 10) + unit.name
		}
	}
	return "0"
}

// MarshalText returns what String does. It never fails.
func (s Size) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads a whole number, followed by a unit in either case or by
// none.
func (s *Size) UnmarshalText(text []byte) error {
	digits, scale := strings.ToLower(string(text)), Size(1)
	for _, unit := range sizeUnits {
		if before, ok := strings.CutSuffix(strings.TrimSpace(digits), strings.ToLower(unit.name)); ok {
			digits, scale = before, unit.bytes
			break
		}
	}
	count, err := strconv.ParseUint(strings.TrimSpace(digits), 10, 63)
	if errors.Is(err, strconv.ErrRange) || Size(count) > math.MaxInt64/scale {
		return errors.New("want less than 8388608TiB")
	}
	if err != nil {
		return errSize
	}
	*s = Size(count) * scale
	return nil
}
