package agent

import (
	"context"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/fleet"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/topics"
)

// reportMetrics publishes the metrics every mqtt.metrics_interval, until ctx ends.
func (a *Agent) reportMetrics(ctx context.Context) {
	interval, topic := a.config.MQTT.MetricsInterval, a.config.Topics().Own(topics.Metrics)
	for wait := time.Second; ; {
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return
		}
		if !a.broker.Status().Connected {
			wait = time.Second // so that a report follows soon after the connection
			continue
		}
		report := fleet.Report(a.metrics.Page(), interval, len(*a.readers.Load()))
		a.broker.Offer(output.Message{Topic: topic, Payload: report, ContentType: fleet.ContentType})
		wait = interval
	}
}
