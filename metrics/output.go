package metrics

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/rfid-agent/rfid-agent/internal/spool"
)

// output is the series that the broker and the webhook have alike, each under its own prefix.
type output struct {
	published prometheus.Counter
	latency   prometheus.Histogram

	backlog                          func() spool.Stats
	events, bytes, degraded, dropped *prometheus.Desc
}

func newOutput(registry *prometheus.Registry, prefix, who string, backlog func() spool.Stats) *output {
	with := promauto.With(registry)
	o := &output{
		published: with.NewCounter(prometheus.CounterOpts{
			Name: prefix + "events_published_total", Help: "Events that " + who + " has acknowledged.",
		}),
		latency: with.NewHistogram(prometheus.HistogramOpts{
			Name: prefix + "publish_latency_seconds", Help: "From the spool to " + who + "'s acknowledgement, for a message's oldest event.",
			Buckets: []float64{.001, .005, .025, .1, .5, 2.5, 10, 60, 600, 3600},
		}),
		backlog:  backlog,
		events:   prometheus.NewDesc(prefix+"spool_events", "Events that "+who+" has not yet acknowledged.", nil, nil),
		bytes:    prometheus.NewDesc(prefix+"spool_bytes", "The size of the spool.", nil, nil),
		degraded: prometheus.NewDesc(prefix+"spool_degraded", "Whether events are kept in memory because the disk cannot be written.", nil, nil),
		dropped:  prometheus.NewDesc(prefix+"events_dropped_total", "Events that will never be published.", []string{"reason"}, nil),
	}
	registry.MustRegister(o)
	return o
}

func (o *output) count(events int, waited time.Duration) {
	o.published.Add(float64(events))
	o.latency.Observe(waited.Seconds())
}

func (o *output) Describe(out chan<- *prometheus.Desc) { prometheus.DescribeByCollect(o, out) }

func (o *output) Collect(out chan<- prometheus.Metric) {
	backlog := o.backlog()
	out <- prometheus.MustNewConstMetric(o.events, prometheus.GaugeValue, float64(backlog.Events))
	out <- prometheus.MustNewConstMetric(o.bytes, prometheus.GaugeValue, float64(backlog.Bytes))
	out <- prometheus.MustNewConstMetric(o.degraded, prometheus.GaugeValue, flag(backlog.Degraded != ""))
	for _, reason := range spool.Reasons {
		out <- prometheus.MustNewConstMetric(o.dropped, prometheus.CounterValue, float64(backlog.Dropped[reason]), reason)
	}
}
