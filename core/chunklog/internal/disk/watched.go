package disk

import (
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/stall"
)

// watchedLog tells a watch of each call of a log that can wait for the disk.
type watchedLog struct {
	core.Log
	name  string
	class Class
	watch *stall.Watch
}

func (l watchedLog) ReadAt(p []byte, offset int64) (int, error) {
	defer l.watch.BeginCall(stall.Call{Verb: "read", Log: l.name, ReadsEntries: l.class == Secondary}).End()
	return l.Log.ReadAt(p, offset)
}

func (l watchedLog) WriteAt(p []byte, offset int64) (int, error) {
	defer l.begin("write").End()
	return l.Log.WriteAt(p, offset)
}

func (l watchedLog) Sync() error {
	defer l.begin("sync").End()
	return l.Log.Sync()
}

func (l watchedLog) Resize(size int64) error {
	defer l.begin("resize").End()
	return l.Log.Resize(size)
}

func (l watchedLog) Close() error {
	defer l.begin("close").End()
	return l.Log.Close()
}

func (l watchedLog) begin(verb string) *stall.Work {
	return l.watch.BeginCall(stall.Call{Verb: verb, Log: l.name})
}
