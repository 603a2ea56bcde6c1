package wiring

import (
	"context"
	"errors"

	"go.uber.org/fx"
)

// hookOptions fit a program's own fx options to a node whose life fx does not govern.
func (b *builder) hookOptions() fx.Option {
	return fx.Decorate(
		func(l fx.Lifecycle) fx.Lifecycle { return boundedLifecycle{l, b.ctx} },
		func(fx.Shutdowner) fx.Shutdowner { return noShutdowner{} },
	)
}

// boundedLifecycle gives start hooks the context of the start. fx itself must not see that end, or
// it would abandon the running hook.
type boundedLifecycle struct {
	fx.Lifecycle
	starting context.Context
}

func (l boundedLifecycle) Append(hook fx.Hook) {
	if start := hook.OnStart; start != nil {
		hook.OnStart = func(context.Context) error { return start(l.starting) }
	}
	l.Lifecycle.Append(hook)
}

type noShutdowner struct{}

func (noShutdowner) Shutdown(...fx.ShutdownOption) error {
	return errors.New("fx.Shutdowner does not stop a node: close the one from app.Start, or send SIGTERM to a process in app.Main")
}
