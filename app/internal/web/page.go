package web

import (
	"embed"
	"encoding/json"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/admin"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

// pageRows is how many zones the page gets at a time.
const pageRows = 25

//go:embed page
var assets embed.FS

// addPage adds the status page. What its script fetches is for that script alone, and may change.
func (s *Server) addPage(mux *http.ServeMux) {
	serveFile := func(route, file string) {
		mux.HandleFunc("GET "+route, func(w http.ResponseWriter, r *http.Request) {
			http.ServeFileFS(w, r, assets, "page/"+file)
		})
	}
	serveFile("/{$}", "status.html")
	for _, file := range []string{"status.css", "status.js", "cluster.js", "logs.js", "dom.js"} {
		serveFile("/page/"+file, file)
	}
	mux.HandleFunc("GET /page/cluster", s.serveCluster)
	mux.HandleFunc("GET /page/logs", s.serveLogs)
}

// window is a page of a list.
type window[Row any] struct {
	Rows []Row `json:"rows"`
	// Page counts from 0. Matching and Total count all rows with and without the filter.
	Page     int `json:"page"`
	Pages    int `json:"pages"`
	Matching int `json:"matching"`
	Total    int `json:"total"`
}

// cut returns the page that a request asks for, of the rows whose text has its filter.
func cut[Row any](r *http.Request, all []Row, text func(Row) string) window[Row] {
	filter := strings.ToLower(strings.TrimSpace(r.FormValue("filter")))
	rows := slices.DeleteFunc(append([]Row{}, all...), func(row Row) bool { return filter != "" && !strings.Contains(strings.ToLower(text(row)), filter) })
	w := window[Row]{Pages: max((len(rows)+pageRows-1)/pageRows, 1), Matching: len(rows), Total: len(all)}
	w.Page, _ = strconv.Atoi(r.FormValue("page")) // Anything else is the first.
	w.Page = min(max(w.Page, 0), w.Pages-1)
	w.Rows = rows[w.Page*pageRows : min((w.Page+1)*pageRows, len(rows))]
	return w
}

type clusterReply struct {
	Self string `json:"self"`
	// Time is when the status was taken, in Unix milliseconds. Age says the same to a browser whose clock differs.
	Time int64 `json:"time"`
	Age  int64 `json:"age_ms"`

	Healthy           bool                           `json:"healthy"`
	Problem           string                         `json:"problem"`
	Reasons           []string                       `json:"reasons"`
	ToleratedFailures int                            `json:"tolerated_failures"`
	Totals            admin.Totals                   `json:"totals"`
	Nodes             []replication.NodeStatus       `json:"nodes"`
	Zones             window[replication.ZoneStatus] `json:"zones"`
}

func (s *Server) serveCluster(w http.ResponseWriter, r *http.Request) {
	last := s.cluster.get(r.Context())
	if last.err != nil {
		http.Error(w, last.err.Error(), http.StatusServiceUnavailable)
		return
	}
	if last.taken.IsZero() {
		w.WriteHeader(http.StatusNoContent) // The first status is still under way, and the page asks again.
		return
	}
	status := last.status
	reply := clusterReply{
		Self: s.Address, Time: last.taken.UnixMilli(), Age: time.Since(last.taken).Milliseconds(),
		Healthy: status.Healthy, Problem: status.Problem, Reasons: status.Reasons,
		ToleratedFailures: status.ToleratedFailures, Totals: admin.TotalsOf(status), Nodes: status.Nodes,
	}
	var unserved, short, sound []replication.ZoneStatus
	for _, z := range status.Zones {
		switch {
		case !z.Served:
			unserved = append(unserved, z)
		case z.Problem != "":
			short = append(short, z)
		default:
			sound = append(sound, z)
		}
	}
	troubled := slices.Concat(unserved, short)
	if len(troubled) > 0 && len(reply.Reasons) == 0 && reply.Problem == "" {
		// The list of zones is far down the page, and the verdict needs a reason next to it.
		reply.Reasons = []string{"zone " + troubled[0].ID.String() + ": " + troubled[0].Problem}
	}
	reply.Zones = cut(r, slices.Concat(troubled, sound), func(z replication.ZoneStatus) string {
		return strings.Join(slices.Concat([]string{z.ID.String(), z.Owner, z.Problem}, z.Backups, z.Behind), " ")
	})
	writeJSON(w, reply)
}

type logRow struct {
	Zone        core.ZoneID `json:"zone"`
	Utilization float64     `json:"utilization"`
	Problem     string      `json:"problem"`
	// Slots is the length of the row: the log's budget, or more if it has more.
	Slots    int          `json:"slots"`
	Segments []segmentBox `json:"segments"`
}

type segmentBox struct {
	Slot int `json:"slot"`
	// Fill is in percent, and Age in seconds.
	Fill        int64 `json:"fill"`
	Age         int64 `json:"age"`
	Reorganized bool  `json:"reorganized,omitempty"`
}

func (s *Server) serveLogs(w http.ResponseWriter, r *http.Request) {
	options := s.Log.Options()
	var rows []logRow
	for _, z := range s.Log.Zones() {
		row := logRow{Zone: z.ID, Utilization: z.Utilization, Slots: int(2 * options.ZoneSize / options.SegmentSize), Segments: []segmentBox{}}
		if z.Err != nil {
			row.Problem = z.Err.Error()
		}
		rows = append(rows, row)
	}
	reply := cut(r, rows, func(row logRow) string { return row.Zone.String() + " " + row.Problem })
	for i := range reply.Rows {
		row := &reply.Rows[i]
		for _, segment := range s.Log.Segments(row.Zone) {
			row.Slots = max(row.Slots, segment.Slot+1)
			row.Segments = append(row.Segments, segmentBox{
				Slot: segment.Slot, Fill: (100*segment.Used + options.SegmentSize - 1) / options.SegmentSize,
				Age: int64(max(time.Since(segment.Written).Seconds(), 0)), Reorganized: segment.Reorganized,
			})
		}
	}
	writeJSON(w, reply)
}

func writeJSON[Reply any](w http.ResponseWriter, reply Reply) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(reply) // The asker may have left.
}
