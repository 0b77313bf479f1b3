package agent

import (
	"context"
	"sync"

	"github.com/rfid-agent/rfid-agent/internal/delivery"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/output/mqtt"
	"github.com/rfid-agent/rfid-agent/internal/output/remote"
	"github.com/rfid-agent/rfid-agent/internal/output/webhook"
	"github.com/rfid-agent/rfid-agent/internal/spool"
	"github.com/rfid-agent/rfid-agent/metrics"
)

// An announcer is told of the readers. It is the broker's profile, or nobody.
type announcer interface {
	AddReader(output.Reader)
	SetStatus(reader string, status envelope.ReaderStatus)
	RemoveReader(reader string)
}

type nobody struct{}

func (nobody) AddReader(output.Reader)                 {}
func (nobody) SetStatus(string, envelope.ReaderStatus) {}
func (nobody) RemoveReader(string)                     {}

// newOutputs makes the metrics, and an output for each spool. Nothing connects yet.
func (a *Agent) newOutputs(s spools) {
	if s.broker == nil {
		a.metrics, a.profile = metrics.New(a.status.Version, nil, nil), nobody{}
	} else {
		a.metrics = metrics.New(a.status.Version, s.broker.Stats, func() mqtt.Status { return a.broker.Status() })
		a.newBroker(s.broker)
	}
	if s.webhook != nil {
		posted := a.metrics.AddWebhook(s.webhook.Stats, func() webhook.Status { return a.webhook.Status() })
		a.webhook = webhook.New(a.config.Webhook.Options(), s.webhook, posted, a.log)
	}
}

// newBroker joins the spool and the command router to the configured profile.
func (a *Agent) newBroker(backlog *spool.Spool) {
	a.status.MetricsInterval = a.config.MQTT.MetricsInterval.Seconds()
	profile := a.config.Profile(a.status)
	batches, o := a.config.Batches(), a.config.Broker()
	batches.Route, batches.OnDelivered, batches.Log = profile.Route, a.metrics.Published, a.log
	o.Session, o.OnMessage, o.Log = profile.Session(), profile.Receive, a.log
	a.profile, a.broker = profile, mqtt.New(o, delivery.New(backlog, batches))
	profile.Start(output.Host{Publisher: a.broker, Run: a.route, Log: a.log})
}

// runOutputs delivers until ctx ends, and then gives the outputs a moment to take the last events.
func (a *Agent) runOutputs(ctx context.Context) {
	var running sync.WaitGroup
	if a.broker != nil {
		running.Go(func() { a.broker.Run(ctx) })
		if a.config.MQTT.MetricsInterval > 0 {
			running.Go(func() { a.reportMetrics(ctx) })
		}
	}
	if a.webhook != nil {
		running.Go(func() { a.webhook.Run(ctx) })
	}
	running.Wait()
}

func (a *Agent) describeOutputs(o *envelope.Overview) {
	if o.Broker.Off = a.broker == nil; !o.Broker.Off {
		broker := a.broker.Status()
		o.Broker.URL, o.Broker.Connected, o.Broker.Problem = remote.Redact(a.config.MQTT.URL), broker.Connected, broker.Problem
		o.Broker.Refused, o.Broker.Lag, o.Spool = broker.Refused, broker.Lag, describeSpool(a.site.events.spool.broker)
	}
	if a.webhook != nil {
		status := a.webhook.Status()
		o.Webhook = &envelope.Webhook{
			URL: webhook.Origin(a.config.Webhook.URL), Problem: status.Problem, Lag: status.Lag, Spool: describeSpool(a.site.events.spool.webhook),
		}
	}
}

func describeSpool(s *spool.Spool) envelope.Spool {
	stats := s.Stats()
	o := envelope.Spool{Events: stats.Events, Bytes: stats.Bytes, Degraded: stats.Degraded}
	for _, n := range stats.Dropped {
		o.Dropped += n
	}
	return o
}
