package kv

import (
	"errors"
	"fmt"
)

var (
	errClosed  = errors.New("the metadata store is closed")
	errInvalid = errors.New("invalid transaction")
)

// check refuses what etcd would refuse, so that both Stores agree.
func check(conditions []Condition, changes []Change) error {
	if len(conditions) > MaxChanges || len(changes) > MaxChanges {
		return fmt.Errorf("%w: %d conditions and %d changes, of at most %d each",
			errInvalid, len(conditions), len(changes), MaxChanges)
	}
	for _, condition := range conditions {
		if condition.Key == "" {
			return fmt.Errorf("%w: a condition has no key", errInvalid)
		}
	}
	changed := make(map[string]bool, len(changes))
	for _, change := range changes {
		if change.Key == "" {
			return fmt.Errorf("%w: a change has no key", errInvalid)
		}
		if changed[change.Key] {
			return fmt.Errorf("%w: %q is changed twice", errInvalid, change.Key)
		}
		changed[change.Key] = true
	}
	return nil
}
