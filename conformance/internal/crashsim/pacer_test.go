package crashsim

import (
	"hash/fnv"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
)

const longestCall = 2 * time.Millisecond

// pacer makes each call that changes a device take a seeded time. So calls in
// flight overtake each other, in an order that the seed repeats.
type pacer struct {
	seed uint64
	// pacesReads makes reads take time too.
	pacesReads bool
	// onCall, if set, is told when a call is made, and onDone when it has returned.
	onCall, onDone func(memory.Call)

	mu    sync.Mutex
	calls map[memory.Call]uint64
}

func (p *pacer) pace(call memory.Call, do func() error) error {
	p.mu.Lock()
	if p.calls == nil {
		p.calls = map[memory.Call]uint64{}
	}
	p.calls[call]++
	hash := fnv.New64()
	_, _ = hash.Write([]byte(call.Log + string(call.Op)))
	random := rand.NewPCG(p.seed+p.calls[call]<<32, hash.Sum64()+uint64(call.Offset))
	p.mu.Unlock()

	if p.onCall != nil {
		p.onCall(call)
	}
	// Mostly short, and now and then long enough for much else to happen.
	time.Sleep(1 + time.Duration(random.Uint64()%uint64(longestCall))>>(random.Uint64()%8))
	err := do()
	if p.onDone != nil {
		p.onDone(call)
	}
	return err
}

func (p *pacer) wrap(device core.Device) core.Device { return pacedDevice{device, p} }

type pacedDevice struct {
	core.Device
	*pacer
}

func (d pacedDevice) Create(name string) (log core.Log, err error) {
	err = d.pace(memory.Call{Op: memory.Create, Log: name}, func() error {
		log, err = d.Device.Create(name)
		return err
	})
	return pacedLog{log, d.pacer, name}, err
}

func (d pacedDevice) Open(name string) (core.Log, error) {
	log, err := d.Device.Open(name)
	return pacedLog{log, d.pacer, name}, err
}

func (d pacedDevice) Remove(name string) error {
	return d.pace(memory.Call{Op: memory.Remove, Log: name}, func() error { return d.Device.Remove(name) })
}

type pacedLog struct {
	core.Log
	*pacer
	name string
}

func (l pacedLog) ReadAt(p []byte, offset int64) (n int, err error) {
	if !l.pacesReads {
		return l.Log.ReadAt(p, offset)
	}
	err = l.pace(memory.Call{Op: memory.Read, Log: l.name, Offset: offset}, func() error {
		n, err = l.Log.ReadAt(p, offset)
		return err
	})
	return n, err
}

func (l pacedLog) WriteAt(p []byte, offset int64) (n int, err error) {
	err = l.pace(memory.Call{Op: memory.Write, Log: l.name, Offset: offset}, func() error {
		n, err = l.Log.WriteAt(p, offset)
		return err
	})
	return n, err
}

func (l pacedLog) Sync() error { return l.pace(memory.Call{Op: memory.Sync, Log: l.name}, l.Log.Sync) }

func (l pacedLog) Resize(size int64) error {
	return l.pace(memory.Call{Op: memory.Resize, Log: l.name}, func() error { return l.Log.Resize(size) })
}
