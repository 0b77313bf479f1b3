package agent

import (
	"context"
	"sync"

	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/output/uplink"
	"github.com/rfid-agent/rfid-agent/internal/spool"
)

// newUplink joins the spool and the command router to the configured profile. Nothing connects yet.
func (a *Agent) newUplink(backlog *spool.Spool) {
	a.status.MetricsInterval = a.config.MQTT.MetricsInterval.Seconds()
	a.profile = a.config.Profile(a.status)
	o := a.config.Uplink()
	o.Session, o.Route, o.OnMessage = a.profile.Session(), a.profile.Route, a.profile.Receive
	o.OnPublished, o.Log = a.metrics.Published, a.log
	a.uplink = uplink.New(o, backlog)
	a.profile.Start(output.Host{Publisher: a.uplink, Run: a.route, Log: a.log})
}

// startUplink connects. The returned function ends the uplink, and waits for it.
func (a *Agent) startUplink() (stop func()) {
	return background(func(ctx context.Context) {
		var reporting sync.WaitGroup
		if a.config.MQTT.MetricsInterval > 0 {
			reporting.Go(func() { a.reportMetrics(ctx) })
		}
		a.uplink.Run(ctx)
		reporting.Wait()
	})
}
