package agent

import (
	"context"
	"sync"

	"github.com/rfid-agent/rfid-agent/internal/delivery"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/output/mqtt"
	"github.com/rfid-agent/rfid-agent/internal/spool"
)

// newBroker joins the spool and the command router to the configured profile. Nothing connects yet.
func (a *Agent) newBroker(backlog *spool.Spool) {
	a.status.MetricsInterval = a.config.MQTT.MetricsInterval.Seconds()
	a.profile = a.config.Profile(a.status)
	batches, o := a.config.Batches(), a.config.Broker()
	batches.Route, batches.OnDelivered, batches.Log = a.profile.Route, a.metrics.Published, a.log
	o.Session, o.OnMessage, o.Log = a.profile.Session(), a.profile.Receive, a.log
	a.broker = mqtt.New(o, delivery.New(backlog, batches))
	a.profile.Start(output.Host{Publisher: a.broker, Run: a.route, Log: a.log})
}

// startBroker connects. The returned function disconnects, and waits for that.
func (a *Agent) startBroker() (stop func()) {
	return background(func(ctx context.Context) {
		var reporting sync.WaitGroup
		if a.config.MQTT.MetricsInterval > 0 {
			reporting.Go(func() { a.reportMetrics(ctx) })
		}
		a.broker.Run(ctx)
		reporting.Wait()
	})
}
