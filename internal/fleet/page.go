package fleet

import (
	"bufio"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"
)

// samples is one agent's part of a family.
type samples struct{ agent, tails string }

const ownSeries = `# HELP rfid_exporter_connected Whether the exporter is connected to its broker.
# TYPE rfid_exporter_connected gauge
rfid_exporter_connected %d
# HELP rfid_exporter_refused_total Messages from agents that were not used.
# TYPE rfid_exporter_refused_total counter
rfid_exporter_refused_total{reason="invalid"} %d
rfid_exporter_refused_total{reason="full"} %d
`

// ServeHTTP writes the metrics page. A slow scraper holds up no report.
func (e *Exporter) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	own, byName := e.collect()
	w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
	page := bufio.NewWriterSize(w, 64<<10)
	write := func(parts ...string) {
		for _, part := range parts {
			_, _ = page.WriteString(part) // fails only if the scraper has gone
		}
	}
	write(own)
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		for _, s := range byName[name] {
			for tail := range strings.Lines(s.tails) {
				write(name, `{instance="`, s.agent, `"`, tail)
			}
		}
	}
	page.Flush()
}

func (e *Exporter) collect() (own string, byName map[string][]samples) {
	e.mu.Lock()
	defer e.mu.Unlock()
	now, byName := time.Now(), map[string][]samples{}
	for name, a := range e.agents {
		served, up, shared := a.snapshot, a.isUp(now), a.runs.shared(now, a.interval)
		if shared {
			served = snapshot{}
		} else if !up {
			served = served.lastingPart()
		}
		byName[upName] = append(byName[upName], samples{name, flag(up)})
		byName[duplicateName] = append(byName[duplicateName], samples{name, flag(shared)})
		for _, f := range served.families {
			byName[f.name.Value()] = append(byName[f.name.Value()], samples{name, f.tails})
		}
	}
	connected := 0
	if e.connected {
		connected = 1
	}
	return fmt.Sprintf(ownSeries, connected, e.invalid, e.full), byName
}

// flag returns the tail of a sample that is 1 or 0.
func flag(set bool) string {
	if set {
		return "} 1\n"
	}
	return "} 0\n"
}
