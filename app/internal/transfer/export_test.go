package transfer

import (
	"testing"
	"time"
)

// NeverIdle makes imports fill their window before they read a reply, however slow the machine.
func NeverIdle(t *testing.T) {
	before := idleDelay
	idleDelay = time.Hour
	t.Cleanup(func() { idleDelay = before })
}
