//go:build !linux

package peers

import "errors"

func uncache(string) error { return errors.New("the evaluation needs Linux") }
