package superpeer

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"runtime"
	"slices"
	"strings"
	"sync"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// fault is the first error that etcd cannot go on from.
type fault struct {
	once     sync.Once
	happened chan struct{}
	err      error // set before happened is closed
	// indispensable is [Config.Indispensable].
	indispensable func() bool
}

func newFault(indispensable func() bool) *fault {
	return &fault{happened: make(chan struct{}), indispensable: indispensable}
}

func (f *fault) report(err error) {
	f.once.Do(func() {
		f.err = err
		close(f.happened)
	})
}

// OnWrite takes the place of the panic or exit that follows etcd's fatal messages. It
// halts the goroutine for good: unwinding it would release locks on work half done,
// which might then reach the disk.
//
// The exception is the goroutine that deletes old files. It holds no lock, etcd works
// without it, and it is the only one that notices when etcd's directory is removed.
func (f *fault) OnWrite(entry *zapcore.CheckedEntry, fields []zapcore.Field) {
	if strings.HasPrefix(entry.Message, "failed to purge") && f.indispensable != nil && f.indispensable() {
		runtime.Goexit()
	}
	err := errors.New(entry.Message)
	for _, field := range fields {
		if cause, ok := field.Interface.(error); ok {
			err = fmt.Errorf("%w: %w", err, cause)
		}
	}
	f.report(err)
	select {}
}

func newEtcdLogger(logger *slog.Logger, fault *fault) *zap.Logger {
	return zap.New(slogCore{logger}, zap.WithPanicHook(fault), zap.WithFatalHook(fault))
}

// slogCore passes etcd's messages on at debug level, except the fatal ones. Its own
// debug messages, several for each request, are dropped.
type slogCore struct{ logger *slog.Logger }

func slogLevel(level zapcore.Level) slog.Level {
	if level >= zapcore.PanicLevel {
		return slog.LevelError
	}
	return slog.LevelDebug
}

func (c slogCore) Enabled(level zapcore.Level) bool {
	return level > zapcore.DebugLevel && c.logger.Enabled(context.Background(), slogLevel(level))
}

func (c slogCore) With(fields []zapcore.Field) zapcore.Core {
	return slogCore{slog.New(c.logger.Handler().WithAttrs(attributes(fields)))}
}

func (c slogCore) Check(entry zapcore.Entry, checked *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	if c.Enabled(entry.Level) {
		return checked.AddCore(entry, c)
	}
	return checked
}

func (c slogCore) Write(entry zapcore.Entry, fields []zapcore.Field) error {
	c.logger.LogAttrs(context.Background(), slogLevel(entry.Level), "etcd: "+entry.Message, attributes(fields)...)
	return nil
}

func (slogCore) Sync() error { return nil }

func attributes(fields []zapcore.Field) []slog.Attr {
	encoder := zapcore.NewMapObjectEncoder()
	for _, field := range fields {
		field.AddTo(encoder)
	}
	var list []slog.Attr
	for _, key := range slices.Sorted(maps.Keys(encoder.Fields)) {
		list = append(list, slog.Any(key, encoder.Fields[key]))
	}
	return list
}
