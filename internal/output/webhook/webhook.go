// Package webhook posts batches of events to a URL, one request at a time, and signs them as
// Standard Webhooks does. Its errors and its log show no more of the URL than the host, and nothing
// that the receiver wrote, since either may hold a secret.
package webhook

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/delivery"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/spool"
)

// Status is the output's condition.
type Status struct {
	Problem string // why events wait; else ""
	Lag     string // why the receiver does not keep up with the readers; else ""
}

// Output delivers one spool to one receiver.
type Output struct {
	options Options
	log     *slog.Logger
	events  *delivery.Queue
	client  *client // nil after a failure, so that the files are read again
	problem atomic.Value
}

// New sends nothing yet. OnDelivered is that of delivery.Options.
func New(o Options, s *spool.Spool, onDelivered func(int, time.Duration), log *slog.Logger) *Output {
	w := &Output{options: o, log: log}
	w.problem.Store("")
	w.events = delivery.New(s, delivery.Options{
		Name: "webhook", Merge: true, Route: func(output.Stream) output.Route { return output.PlainRoute("", true) },
		Batch: o.Batch, BatchWait: o.BatchWait, OnDelivered: onDelivered, Log: log,
	})
	return w
}

// Run delivers until ctx ends, and then for a moment what is still waiting.
func (w *Output) Run(ctx context.Context) {
	delivery.Run(ctx, w.events, w)
	w.dropClient()
}

// Status may be called from any goroutine.
func (w *Output) Status() Status {
	events := w.events.Status()
	status := Status{Problem: w.problem.Load().(string), Lag: events.Lag}
	for _, held := range events.Held {
		status.Problem = cmp.Or(status.Problem, held.Why)
	}
	return status
}

// Send implements delivery.Output.
func (w *Output) Send(ctx context.Context, b *delivery.Batch) delivery.Outcome {
	o := w.post(ctx, b.Payload)
	switch {
	case o.Result == delivery.Accepted, o.Result == delivery.Rejected: // the queue says if the size keeps events waiting
		if w.problem.Swap("") != "" {
			w.log.Info("the webhook takes events again")
		}
	case ctx.Err() == nil:
		w.dropClient()
		if why := o.Err.Error(); w.problem.Swap(why) != why {
			w.log.Warn("events wait for the webhook: " + why)
		}
	}
	return o
}

func (w *Output) post(ctx context.Context, events []byte) delivery.Outcome {
	if w.client == nil {
		var err error
		if w.client, err = newClient(w.options); err != nil {
			return delivery.Outcome{Result: delivery.Interrupted, Err: err}
		}
	}
	answer, err := w.client.post(ctx, events)
	o := delivery.Outcome{Result: delivery.Interrupted, Err: err, RetryAfter: answer.retryAfter}
	switch answer.status {
	case 0, http.StatusRequestTimeout, http.StatusGatewayTimeout: // a slow link or receiver may manage a smaller batch
		o.Result = delivery.TimedOut
	case http.StatusRequestEntityTooLarge:
		o.Result = delivery.Rejected
	}
	if err == nil {
		o.Result = delivery.Accepted
	}
	return o
}

func (w *Output) dropClient() {
	if w.client != nil {
		w.client.transport.CloseIdleConnections()
		w.client = nil
	}
}

// Try posts an empty array, with the headers and the signature of a real batch. The status is 0 if there was no answer.
func Try(ctx context.Context, o Options) (status int, err error) {
	c, err := newClient(o)
	if err != nil {
		return 0, err
	}
	defer c.transport.CloseIdleConnections()
	answer, err := c.post(ctx, []byte("[]"))
	return answer.status, err
}
