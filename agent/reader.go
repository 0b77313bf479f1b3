package agent

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/backoff"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/readers"
)

const (
	queueDepth = 16 // commands waiting for one reader; more are refused as busy

	steadyTime = 30 * time.Second // a connection that lasted this long starts the retries afresh
)

// reader keeps one device connected. With its pipeline, it is the readers.Sink of each connection.
type reader struct {
	*pipeline
	agent    *Agent
	endpoint link.Endpoint
	log      *slog.Logger
	allow    atomic.Pointer[readers.Level]
	replies  *replyCache
	jobs     chan readers.Job
	stop     func()

	// These belong to the supervising goroutine.
	stopped   bool // by a command
	wasOnline bool
	complaint string // the failure last logged

	mu     sync.Mutex // also held to add a job, so that none is left behind when the reader goes offline
	status envelope.ReaderStatus
}

// startReader starts a reader. If it replaces one of the same name, that one has stopped.
func (a *Agent) startReader(c config.Reader, e link.Endpoint, replaces *reader) *reader {
	r := &reader{
		pipeline: newPipeline(c, a.events, a.metrics.Reader(c.Name, c.Protocol.Name)),
		agent:    a, endpoint: e, log: a.log.With("reader", c.Name), replies: new(replyCache), jobs: make(chan readers.Job, queueDepth),
		status: envelope.ReaderStatus{State: envelope.Offline, Since: event.At(time.Now()), Protocol: c.Protocol.Name, Inventory: c.Inventory},
	}
	r.allow.Store(c.Allow)
	if replaces != nil {
		r.replies = replaces.replies
		if replaces.config.Inventory == c.Inventory {
			r.status.Inventory, r.stopped = replaces.status.Inventory, replaces.stopped
		}
	}
	a.profile.AddReader(output.Reader{Name: c.Name, Protocol: c.Protocol, Presence: c.PublishesPresence()})
	a.profile.SetStatus(c.Name, r.status)
	r.stop = background(r.supervise)
	return r
}

// withdraw removes what a stopped reader left on the broker and in the metrics.
func (r *reader) withdraw() {
	r.agent.profile.RemoveReader(r.config.Name)
	r.agent.metrics.Forget(r.config.Name)
}

func (r *reader) supervise(ctx context.Context) {
	defer r.close()
	var retry backoff.Backoff
	for {
		began := time.Now()
		err := r.connect(ctx)
		if ctx.Err() != nil {
			if err != nil && r.snapshot().State == envelope.Online {
				r.log.Warn("reader did not stop cleanly", "error", err)
			}
			r.offline(errStopped)
			return
		}
		r.offline(err)
		if time.Since(began) > steadyTime {
			retry.Reset()
		}
		select {
		case <-time.After(retry.Next()):
		case <-ctx.Done():
			return
		}
	}
}

var errStopped = errors.New("stopped by the agent")

// connect holds one connection. A panic in a driver costs only that.
func (r *reader) connect(ctx context.Context) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			r.log.Error("driver panicked: please report this", "cause", cause, "stack", string(debug.Stack()))
			err = fmt.Errorf("the driver failed: %v", cause)
		}
	}()
	l, err := r.agent.dialer.Open(ctx, r.endpoint)
	if err != nil {
		return err
	}
	defer l.Close()
	c := r.config
	return readers.Serve(ctx, c.Protocol, readers.Settings{
		Options: c.Options, Inventory: r.snapshot().Inventory, Stopped: r.stopped,
		Refresh: *c.DepartAfter / 3, Zone: c.Timezone.Location(), SyncClock: c.SyncClock, Log: r.log,
	}, l, r, r.jobs)
}

func (r *reader) Online(d event.Device) {
	r.update(func(s *envelope.ReaderStatus) { s.State, s.Since, s.Device = envelope.Online, event.At(time.Now()), d })
	r.metrics.Up.Set(1)
	r.metrics.Identify(d)
	if r.wasOnline {
		r.metrics.Reconnects.Inc()
	}
	r.wasOnline, r.complaint = true, ""
	r.log.Info("reader online", "model", d.Model, "serial", d.Serial, "firmware", d.Firmware)
	r.Emit(&event.Event{Type: event.ReaderOnline, Time: event.At(time.Now()), Details: event.Details{Device: &d}})
}

func (r *reader) offline(cause error) {
	reason := cause.Error()
	if reason == r.complaint {
		return
	}
	r.update(func(s *envelope.ReaderStatus) {
		if s.State == envelope.Online {
			s.State, s.Since = envelope.Offline, event.At(time.Now())
		}
		s.LastError = reason
	})
	r.metrics.Up.Set(0)
	for len(r.jobs) > 0 {
		(<-r.jobs).Done(nil, readers.Offline.Errorf("not run, since the reader went offline: %s", reason))
	}
	if r.complaint == "" {
		r.Emit(&event.Event{Type: event.ReaderOffline, Time: event.At(time.Now()), Details: event.Details{Reason: reason}})
	}
	if r.complaint = reason; !errors.Is(cause, errStopped) {
		r.log.Warn("reader offline", "address", r.config.Address.String(), "error", reason)
	}
}

// Presets returns the reader's on_connect commands.
func (r *reader) Presets() []readers.Preset { return r.config.Presets() }

func (r *reader) Inventory(on bool) {
	r.stopped = !on
	r.update(func(s *envelope.ReaderStatus) { s.Inventory = on })
}

// update changes the status and publishes it.
func (r *reader) update(change func(*envelope.ReaderStatus)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change(&r.status)
	r.agent.profile.SetStatus(r.config.Name, r.status)
}

func (r *reader) snapshot() envelope.ReaderStatus {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.status
}

// enqueue never holds a command for a reader that is away: it could run long after it was meant.
func (r *reader) enqueue(job readers.Job) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.status.State != envelope.Online {
		return readers.Offline.Errorf("not run, since the reader is offline")
	}
	select {
	case r.jobs <- job:
		return nil
	default:
		return readers.Busy.Errorf("not run, since %d commands are waiting for the reader", queueDepth)
	}
}
