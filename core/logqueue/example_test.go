package logqueue_test

import (
	"log/slog"
	"os"

	"github.com/ramkeep/ramkeep/core/logqueue"
)

func ExampleWrap() {
	withoutTime := &slog.HandlerOptions{ReplaceAttr: func(_ []string, attr slog.Attr) slog.Attr {
		if attr.Key == slog.TimeKey {
			return slog.Attr{}
		}
		return attr
	}}
	logger, flush := logqueue.Wrap(slog.New(slog.NewTextHandler(os.Stdout, withoutTime)))
	defer flush()

	logger.Info("this call returns even if nobody reads the output")
	// Output: level=INFO msg="this call returns even if nobody reads the output"
}
