package metrics

import (
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
)

// AddSite adds the metrics of the zones, the portals, the rules and the state file. The function is called at each scrape.
func (s *Set) AddSite(now func() envelope.Site) {
	describe := func(name, help string, labels ...string) *prometheus.Desc {
		return prometheus.NewDesc(name, help, labels, nil)
	}
	var (
		tags     = describe("rfid_zone_tags", "Tags that are in a zone.", "zone")
		entries  = describe("rfid_zone_entries_total", "Moves of tags into a zone.", "zone")
		passes   = describe("rfid_portal_passes_total", "Passes of one or more tags through a portal.", "portal", "from", "to")
		passed   = describe("rfid_portal_tags_total", "Tags that passed a portal.", "portal", "from", "to")
		inView   = describe("rfid_portal_tags_in_view", "Tags that a portal is following.", "portal")
		evicted  = describe("rfid_portal_tags_evicted_total", "Tags that a portal judged early, to stay within max_tags.", "portal")
		firings  = describe("rfid_rule_firings_total", "Events that fired a rule.", "rule")
		heldBack = describe("rfid_rule_suppressed_total", "Events that matched a rule but did not fire it: cooldown or loop.", "rule", "reason")
		failures = describe("rfid_rule_failures_total", "Commands of a rule that failed or could not be run.", "rule")
		degraded = describe("rfid_state_degraded", "Whether the state file of presence and location cannot be written.")
		damaged  = describe("rfid_state_damaged", "Whether some of the state file could not be read at the start.")
	)
	s.registry.MustRegister(uncheckedCollector(func(out chan<- prometheus.Metric) {
		gauge := func(d *prometheus.Desc, value float64, labels ...string) {
			out <- prometheus.MustNewConstMetric(d, prometheus.GaugeValue, value, labels...)
		}
		counter := func(d *prometheus.Desc, value int64, labels ...string) {
			out <- prometheus.MustNewConstMetric(d, prometheus.CounterValue, float64(value), labels...)
		}
		site := now()
		for _, z := range site.Zones {
			name := strings.ToValidUTF8(z.Name, "?")
			gauge(tags, float64(z.Tags), name)
			counter(entries, z.Entries, name)
		}
		for _, p := range site.Portals {
			gauge(inView, float64(p.InView), p.Name)
			counter(evicted, p.Evicted, p.Name)
			for _, d := range p.Directions {
				from, to := strings.ToValidUTF8(d.From, "?"), strings.ToValidUTF8(d.To, "?")
				counter(passes, d.Passes, p.Name, from, to)
				counter(passed, d.Tags, p.Name, from, to)
			}
		}
		for _, r := range site.Rules {
			counter(firings, r.Fired, r.Name)
			counter(heldBack, r.Cooldown, r.Name, "cooldown")
			counter(heldBack, r.Loop, r.Name, "loop")
			counter(failures, r.Failed, r.Name)
		}
		gauge(degraded, flag(site.StateFile.Problem != ""))
		gauge(damaged, flag(site.StateFile.Damaged))
	}))
}

// uncheckedCollector describes nothing in advance, since a reload changes which metrics it has.
type uncheckedCollector func(chan<- prometheus.Metric)

func (uncheckedCollector) Describe(chan<- *prometheus.Desc)       {}
func (c uncheckedCollector) Collect(out chan<- prometheus.Metric) { c(out) }
