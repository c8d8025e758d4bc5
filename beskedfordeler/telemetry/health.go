package telemetry

import (
	"fmt"
	"net/http"
	"strings"
)

// Health returns a handler for two paths.
//
// /healthz answers 200 for as long as the process can answer: a restart mends
// neither a broker nor a store.
//
// /readyz answers 200 if something is watched, and all that is watched is
// connected and has no outage. Otherwise it answers 503, and names each dueslag
// that is not ready. The cause is in the log.
//
// A consumer that is paused is not ready either. A paused push endpoint is,
// since only a post can end its pause.
func (t *Telemetry) Health() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { answer(w, nil) })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) { answer(w, t.problems()) })
	return mux
}

func (t *Telemetry) problems() (lines []string) {
	states := t.states()
	if len(states) == 0 {
		return []string{"no receiver is watched"}
	}
	for _, s := range states {
		if !s.Connected {
			lines = append(lines, s.Dueslag+": not connected")
		}
		if s.Outage != nil {
			lines = append(lines, s.Dueslag+": the store or destination is unavailable")
		}
		if s.consumerPaused {
			lines = append(lines, s.Dueslag+": paused after a run of quarantines")
		}
	}
	return lines
}

func answer(w http.ResponseWriter, problems []string) {
	w.Header().Set("Cache-Control", "no-store")
	if len(problems) > 0 {
		http.Error(w, strings.Join(problems, "\n"), http.StatusServiceUnavailable)
		return
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	fmt.Fprintln(w, "ok")
}
