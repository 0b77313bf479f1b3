package web

import (
	"cmp"
	"embed"
	"fmt"
	"io/fs"
	"net/http"
	"strings"

	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
)

//go:embed page
var files embed.FS

// statusRoutes are the page's files, the metrics and the health checks.
func statusRoutes(a Agent) routes {
	page, _ := fs.Sub(files, "page") // it is embedded
	return routes{
		"GET /":              http.FileServerFS(page).ServeHTTP,
		"GET /metrics":       a.Metrics().ServeHTTP,
		"GET /overview.json": func(w http.ResponseWriter, _ *http.Request) { writeJSON(w, http.StatusOK, a.Overview()) },
		"GET /healthz": func(w http.ResponseWriter, _ *http.Request) {
			a.Overview() // it does not return from a stuck agent
			fmt.Fprintln(w, "ok")
		},
		"GET /readyz": func(w http.ResponseWriter, _ *http.Request) {
			o := a.Overview()
			if reasons := notReady(o); reasons != nil {
				http.Error(w, strings.Join(append(reasons, warnings(o)...), "\n"), http.StatusServiceUnavailable)
				return
			}
			fmt.Fprintln(w, strings.Join(append([]string{"ready"}, warnings(o)...), "\n"))
		},
	}
}

func notReady(o envelope.Overview) (reasons []string) {
	if !o.Broker.Off && (!o.Broker.Connected || o.Broker.Problem != "") {
		reasons = append(reasons, "broker: "+cmp.Or(o.Broker.Problem, "connecting"))
	}
	if o.Spool.Degraded != "" {
		reasons = append(reasons, "spool: "+o.Spool.Degraded)
	}
	if w := o.Webhook; w != nil && w.Problem != "" {
		reasons = append(reasons, "webhook: "+w.Problem)
	}
	if w := o.Webhook; w != nil && w.Spool.Degraded != "" {
		reasons = append(reasons, "webhook spool: "+w.Spool.Degraded)
	}
	for _, r := range o.Readers {
		if r.State != envelope.Online {
			reasons = append(reasons, fmt.Sprintf("reader %q: %s", r.Name, cmp.Or(r.LastError, "connecting")))
		}
	}
	return reasons
}

// warnings lists what is wrong without stopping the reads.
func warnings(o envelope.Overview) (lines []string) {
	for _, refusal := range o.Broker.Refused {
		lines = append(lines, "warning: "+refusal)
	}
	if o.Broker.Lag != "" {
		lines = append(lines, "warning: "+o.Broker.Lag)
	}
	if w := o.Webhook; w != nil && w.Lag != "" {
		lines = append(lines, "warning: webhook: "+w.Lag)
	}
	return lines
}
