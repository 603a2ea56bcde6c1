package web

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"runtime"
	"runtime/pprof"
	"runtime/trace"
	"strconv"
	"time"
)

const longestProfile = 5 * time.Minute

// addProfiles serves what "go tool pprof" asks for. Importing net/http/pprof would put its routes,
// without a password, on the default mux of any program that embeds a node.
func addProfiles(mux *http.ServeMux) {
	mux.HandleFunc("GET /debug/pprof/{$}", listProfiles)
	mux.HandleFunc("GET /debug/pprof/profile", timed(30, pprof.StartCPUProfile, pprof.StopCPUProfile))
	mux.HandleFunc("GET /debug/pprof/trace", timed(1, trace.Start, trace.Stop))
	mux.HandleFunc("GET /debug/pprof/{name}", writeProfile)
}

func listProfiles(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	fmt.Fprintln(w, `<!doctype html><title>/debug/pprof/</title><h1>/debug/pprof/</h1><ul>`)
	for _, name := range []string{"allocs", "block", "goroutine", "heap", "mutex", "threadcreate"} {
		fmt.Fprintf(w, "<li><a href=\"%s?debug=1\">%[1]s</a>\n", name)
	}
	fmt.Fprintln(w, `<li><a href="profile?seconds=30">profile</a>, of the CPU<li><a href="trace?seconds=1">trace</a></ul>`)
}

func writeProfile(w http.ResponseWriter, r *http.Request) {
	profile := pprof.Lookup(r.PathValue("name"))
	if profile == nil {
		http.Error(w, "no such profile: /debug/pprof/ lists them", http.StatusNotFound)
		return
	}
	if r.FormValue("gc") == "1" {
		runtime.GC()
	}
	debug, _ := strconv.Atoi(r.FormValue("debug")) // Anything else is the binary form.
	if w.Header().Set("Content-Type", "application/octet-stream"); debug > 0 {
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	}
	_ = profile.WriteTo(w, debug) // The asker may have left.
}

func timed(usualSeconds int, start func(io.Writer) error, stop func()) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		seconds, err := strconv.Atoi(cmp.Or(r.FormValue("seconds"), strconv.Itoa(usualSeconds)))
		if limit := int(longestProfile.Seconds()); err != nil || seconds < 1 || seconds > limit {
			http.Error(w, fmt.Sprintf("seconds must be a number from 1 to %d", limit), http.StatusBadRequest)
			return
		}
		w.Header().Set("Content-Type", "application/octet-stream")
		if err := start(w); err != nil {
			http.Error(w, err.Error(), http.StatusConflict)
			return
		}
		defer stop()
		select {
		case <-time.After(time.Duration(seconds) * time.Second):
		case <-r.Context().Done():
		}
	}
}
