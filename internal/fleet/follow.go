package fleet

import (
	"context"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/backoff"
	"github.com/rfid-agent/rfid-agent/internal/output/mqtt"
	"github.com/rfid-agent/rfid-agent/topics"
)

// Follow keeps the exporter subscribed to its agents until ctx ends.
func (e *Exporter) Follow(ctx context.Context, o mqtt.Options) {
	o.Subscribe, o.OnMessage = []string{e.tree.Own(topics.Metrics), e.tree.Own(topics.Status)}, e.Receive
	var retry backoff.Backoff
	var logged string
	for {
		client, err := mqtt.Dial(ctx, o)
		if err == nil {
			began := time.Now()
			logged, err = "", e.hold(ctx, client)
			if time.Since(began) > backoff.Longest {
				retry.Reset()
			}
		}
		if ctx.Err() != nil {
			return
		}
		if err.Error() != logged {
			logged = err.Error()
			e.log.Warn("not connected to the broker", "error", err)
		}
		select {
		case <-time.After(retry.Next()):
		case <-ctx.Done():
			return
		}
	}
}

// hold waits for a connection to end, and returns why it did.
func (e *Exporter) hold(ctx context.Context, client *mqtt.Client) error {
	defer client.Close()
	e.log.Info("connected to the broker")
	e.setConnected(true)
	defer e.setConnected(false)
	select {
	case <-client.Done():
		return client.Err()
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (e *Exporter) setConnected(connected bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.connected = connected
}
