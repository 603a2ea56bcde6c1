package config

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// Fraction is a share of a whole, from 0 to 1.
type Fraction float64

func setFraction(target *Fraction, value any) error {
	text, isText := value.(string)
	if !isText {
		text = fmt.Sprint(value)
	}
	text, isPercent := strings.CutSuffix(text, "%")
	number, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	switch {
	case err == nil && !isText && number >= 0 && number <= 1:
		*target = Fraction(number)
		return nil
	case err == nil && (isPercent || number > 1) && number >= 0 && number <= 100:
		return fmt.Errorf("want a fraction from 0 to 1: for %g%% write %.6g", number, number/100)
	default:
		return errors.New("want a fraction from 0 to 1, without quotes, such as 0.75")
	}
}
