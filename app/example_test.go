package app_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/ramkeep/ramkeep/app"
	"github.com/ramkeep/ramkeep/backends/direct"
	"github.com/ramkeep/ramkeep/core"
)

func ExampleStart() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "ramkeep")
	if err != nil {
		log.Panic(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()

	node, err := app.Start(ctx,
		app.Set("node.data_dir", dir),
		app.Set("node.address", "127.0.0.1:0"),
		app.Logger(slog.New(slog.DiscardHandler)),
	)
	if err != nil {
		log.Panic(err)
	}
	ids, err := node.Store().Create(ctx, []byte("on disk once Create returns"))
	if err != nil {
		log.Panic(err)
	}
	values, err := node.Store().Get(ctx, ids...)
	if err != nil {
		log.Panic(err)
	}
	fmt.Printf("%s\n", values[0])

	if err := node.Close(); err != nil {
		log.Panic(err)
	}
	// Output: on disk once Create returns
}

// This is the whole main function of a ramkeep with one more Device. It is
// chosen by
//
//	[device]
//	kind = "nested"
//	[device.nested]
//	subdir = "ssd"
func ExampleMain() {
	type settings struct {
		Subdir string `toml:"subdir"`
	}
	app.Main(app.Device("nested", settings{Subdir: "logs"},
		func(_ context.Context, env app.Env, s settings) (core.Device, error) {
			return direct.Open(filepath.Join(env.DataDir, s.Subdir))
		}))
}
