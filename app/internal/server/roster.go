package server

import (
	"cmp"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/resp"
)

// clientRecord is what CLIENT LIST tells of a connection. It has nothing that changes with
// each command, which would cost every one of them a write to shared memory.
type clientRecord struct {
	id            int64
	remote, local net.Addr
	since         time.Time
	version       resp.Version
	// These have passed checkLabel.
	name, library, libraryVersion string
	// ownTool says that the client has asked for RAMKEEP.NODES, as import and export do when they connect.
	ownTool bool
	account *account
}

// roster knows the open connections. It is safe for concurrent use, and the zero value has none.
type roster struct {
	accepted, rejected atomic.Int64

	mu      sync.Mutex
	records map[int64]clientRecord
}

func (r *roster) add(id int64, socket net.Conn, account *account) {
	r.accepted.Add(1)
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.records == nil {
		r.records = map[int64]clientRecord{}
	}
	r.records[id] = clientRecord{
		id: id, remote: socket.RemoteAddr(), local: socket.LocalAddr(), since: time.Now(), version: resp.RESP2,
		account: account,
	}
}

func (r *roster) remove(id int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.records, id)
}

func (r *roster) change(id int64, edit func(*clientRecord)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	record := r.records[id]
	edit(&record)
	r.records[id] = record
}

func (r *roster) get(id int64) clientRecord {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.records[id]
}

// all returns the oldest first.
func (r *roster) all() []clientRecord {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.SortedFunc(maps.Values(r.records), func(a, b clientRecord) int { return cmp.Compare(a.id, b.id) })
}
