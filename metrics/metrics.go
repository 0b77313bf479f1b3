// Package metrics holds the agent's Prometheus collectors.
// No label value comes from a tag or from a message's free text, so the number of series is bounded.
package metrics

import (
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/rfid-agent/rfid-agent/internal/output/mqtt"
	"github.com/rfid-agent/rfid-agent/internal/spool"
)

// Set is one agent's metrics.
type Set struct {
	registry  *prometheus.Registry
	readers   readerVectors
	commands  *prometheus.CounterVec
	durations *prometheus.HistogramVec
	broker    *output // or nil
}

// New registers the metrics. The two functions are called at each scrape. They are nil if there is no broker.
func New(version string, backlog func() spool.Stats, broker func() mqtt.Status) *Set {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	with := promauto.With(registry)
	with.NewGauge(prometheus.GaugeOpts{
		Name: "rfid_agent_info", Help: "The agent's version; always 1.", ConstLabels: prometheus.Labels{"version": version},
	}).Set(1)
	s := &Set{
		registry: registry,
		readers:  newReaderVectors(with),
		commands: with.NewCounterVec(prometheus.CounterOpts{
			Name: "rfid_commands_total", Help: "Commands received, by outcome: ok, repeated or an error code.",
		}, []string{"reader", "command", "outcome"}),
		durations: with.NewHistogramVec(prometheus.HistogramOpts{
			Name: "rfid_command_duration_seconds", Help: "From a command's arrival to its reply, for those that were admitted.",
			Buckets: []float64{.01, .05, .25, 1, 5, 30},
		}, []string{"reader", "command"}),
	}
	if broker != nil {
		registry.MustRegister(connection(broker))
		s.broker = newOutput(registry, "rfid_", "the broker", backlog)
	}
	return s
}

// Handler serves the metrics page.
func (s *Set) Handler() http.Handler {
	// A gzip writer's tables would cost more memory than the rest of an idle agent's heap.
	return promhttp.HandlerFor(s.registry, promhttp.HandlerOpts{DisableCompression: true, ErrorHandling: promhttp.ContinueOnError})
}

// Published counts the events of an acknowledged message.
func (s *Set) Published(events int, waited time.Duration) { s.broker.count(events, waited) }

// Command counts a command. A reader or command that does not exist must be passed as "".
// If it was refused at once, took is 0.
func (s *Set) Command(reader, command, outcome string, took time.Duration) {
	s.commands.WithLabelValues(reader, command, outcome).Inc()
	if took > 0 {
		s.durations.WithLabelValues(reader, command).Observe(took.Seconds())
	}
}
