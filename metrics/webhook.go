package metrics

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/rfid-agent/rfid-agent/internal/output/webhook"
	"github.com/rfid-agent/rfid-agent/internal/spool"
)

// AddWebhook adds the webhook's series, and returns its counterpart of Published.
// The two functions are called at each scrape.
func (s *Set) AddWebhook(backlog func() spool.Stats, status func() webhook.Status) (published func(events int, waited time.Duration)) {
	with := promauto.With(s.registry)
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "rfid_webhook_failing", Help: "Whether events wait because the webhook's last request failed."},
		func() float64 { return flag(status().Problem != "") })
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "rfid_webhook_lagging", Help: "Whether events come faster than the webhook takes them."},
		func() float64 { return flag(status().Lag != "") })
	return newOutput(s.registry, "rfid_webhook_", "the webhook", backlog).count
}
