package server

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	evictionPolicy = "noeviction"
	// countPatience bounds how long INFO waits for other masters. Clients send it as they connect.
	countPatience = 250 * time.Millisecond
)

// report is the lines of INFO or CLUSTER INFO.
type report struct{ strings.Builder }

var oneLine = strings.NewReplacer("\r", " ", "\n", " ")

func (r *report) text(key, value string) { fmt.Fprintf(r, "%s:%s\r\n", key, oneLine.Replace(value)) }

func (r *report) number(key string, value int64) { r.text(key, strconv.FormatInt(value, 10)) }

func (r *report) flag(key string, set bool) {
	if set {
		r.number(key, 1)
	} else {
		r.number(key, 0)
	}
}

// size gives bytes twice, for programs and for people.
func (r *report) size(key string, bytes int64) {
	r.number(key, bytes)
	human, scaled := fmt.Sprintf("%dB", bytes), float64(bytes)
	for _, unit := range "KMGTP" {
		if scaled /= 1024; scaled >= 1 {
			human = fmt.Sprintf("%.2f%c", scaled, unit)
		}
	}
	r.text(key+"_human", human)
}

var infoSections = []struct {
	title string
	write func(*session, *report)
}{
	{"Server", (*session).serverSection},
	{"Clients", (*session).clientsSection},
	{"Memory", (*session).memorySection},
	{"Persistence", (*session).persistenceSection},
	{"Stats", (*session).statsSection},
	{"Replication", (*session).replicationSection},
	{"CPU", (*session).cpuSection},
	{"Cluster", (*session).clusterSection},
	{"Keyspace", (*session).keyspaceSection},
}

// info is INFO [section …]. It leaves out the fields that the node does not keep track of.
func (s *session) info(_ context.Context, args [][]byte) error {
	asked := func(word string) bool {
		return slices.ContainsFunc(args, func(arg []byte) bool { return isKeyword(arg, word) })
	}
	all := len(args) == 0 || asked("default") || asked("all") || asked("everything")
	var r report
	for _, section := range infoSections {
		if !all && !asked(strings.ToLower(section.title)) {
			continue
		}
		if r.Len() > 0 {
			r.WriteString("\r\n")
		}
		fmt.Fprintf(&r, "# %s\r\n", section.title)
		section.write(s, &r)
	}
	s.reply.Text(s.version, r.String())
	return nil
}

func (s *session) serverSection(r *report) {
	_, port := s.localAddress()
	uptime := time.Since(s.started)
	r.text("redis_version", redisVersion)
	r.text("server_name", "ramkeep")
	r.text("redis_mode", redisMode)
	r.text("os", runtime.GOOS+" "+runtime.GOARCH)
	r.number("arch_bits", strconv.IntSize)
	r.number("process_id", int64(os.Getpid()))
	r.text("run_id", s.runID)
	r.number("tcp_port", int64(port))
	r.number("server_time_usec", time.Now().UnixMicro())
	r.number("uptime_in_seconds", int64(uptime/time.Second))
	r.number("uptime_in_days", int64(uptime/(24*time.Hour)))
}

func newRunID() string {
	var id [20]byte
	_, _ = rand.Read(id[:]) // It never fails.
	return hex.EncodeToString(id[:])
}

func (s *session) clientsSection(r *report) {
	r.number("connected_clients", s.connections.Load())
	r.number("maxclients", int64(s.limits.connections))
	buffers := s.budget.stats()
	r.number("client_recent_max_input_buffer", buffers.LargestRequests)
	r.number("client_recent_max_output_buffer", buffers.LargestReplies)
	r.number("blocked_clients", 0)
	r.number("clients_waiting_for_buffers", buffers.Waiting)
}

func (s *session) memorySection(r *report) {
	usage := s.node.Stats()
	r.size("used_memory", usage.RAM)
	if resident, ok := residentMemory(); ok {
		r.size("used_memory_rss", resident)
	}
	r.size("maxmemory", usage.MemoryLimit)
	r.text("maxmemory_policy", evictionPolicy)
	buffers := s.budget.stats()
	r.number("mem_clients_normal", buffers.Requests+buffers.Replies)
	r.size("client_buffer_limit", buffers.Limit)
}

// residentMemory works where there is a /proc.
func residentMemory() (bytes int64, ok bool) {
	text, err := os.ReadFile("/proc/self/statm")
	if err != nil {
		return 0, false
	}
	var mapped, pages int64
	_, err = fmt.Sscan(string(text), &mapped, &pages)
	return pages * int64(os.Getpagesize()), err == nil
}

func (s *session) persistenceSection(r *report) {
	r.flag("loading", !s.IsOpen())
	r.flag("rdb_bgsave_in_progress", false)
	r.flag("aof_enabled", true)
	r.flag("aof_rewrite_in_progress", false)
}

func (s *session) statsSection(r *report) {
	r.number("total_connections_received", s.clients.accepted.Load())
	r.number("rejected_connections", s.clients.rejected.Load())
	r.number("evicted_keys", 0)
	r.number("evicted_clients", s.budget.stats().Dropped)
	r.number("pubsub_channels", 0)
	r.number("pubsub_patterns", 0)
}

// replicationSection does not count backups, since no client can read from them.
func (s *session) replicationSection(r *report) {
	r.text("role", "master")
	r.number("connected_slaves", 0)
}

func (s *session) cpuSection(r *report) {
	var usage unix.Rusage
	if unix.Getrusage(unix.RUSAGE_SELF, &usage) == nil {
		r.text("used_cpu_sys", fmt.Sprintf("%d.%06d", usage.Stime.Sec, usage.Stime.Usec))
		r.text("used_cpu_user", fmt.Sprintf("%d.%06d", usage.Utime.Sec, usage.Utime.Usec))
	}
}

// clusterSection says yes for a node alone too: cluster clients refuse one that does not.
func (s *session) clusterSection(r *report) { r.flag("cluster_enabled", true) }

// keyspaceSection stays empty unless all names can be counted at once.
func (s *session) keyspaceSection(r *report) {
	if !s.IsOpen() || s.node.Err() != nil {
		return
	}
	ctx, cancel := context.WithTimeout(s.alive, countPatience)
	defer cancel()
	// On the session's own pipeline, the count would make later replies wait for the disks.
	all, expiring, err := s.node.Store().Names().CountExpiring(ctx)
	if err == nil && all > 0 {
		// Parsers insist on avg_ttl, for which 0 means that there is no estimate.
		r.text("db0", fmt.Sprintf("keys=%d,expires=%d,avg_ttl=0", all, expiring))
	}
}

func (s *session) clock(context.Context, [][]byte) error {
	now := time.Now()
	s.reply.Array(2)
	s.reply.BulkUint(uint64(now.Unix()))
	s.reply.BulkUint(uint64(now.Nanosecond() / 1000))
	return nil
}
