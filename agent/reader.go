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
	"github.com/rfid-agent/rfid-agent/metrics"
	"github.com/rfid-agent/rfid-agent/readers"
)

// steadyTime is how long a connection must have lasted for the retries to start afresh.
const steadyTime = 30 * time.Second

// reader keeps one device connected.
type reader struct {
	agent    *Agent
	config   config.Reader
	endpoint link.Endpoint
	log      *slog.Logger
	metrics  *metrics.Reader
	inputs   inputFilter
	pipeline *pipeline
	allow    atomic.Pointer[readers.Level]
	replies  *replyCache
	queue    *queue
	stop     func(cause error)

	// These belong to the supervising goroutine.
	memory      *readers.Memory
	wasOnline   bool
	lastFailure string // as logged; "" while online
	heardAt     time.Time
	gapSince    time.Time // zero unless the link was lost while the reader scanned

	mu               sync.Mutex // only the supervising goroutine changes what it guards
	status           envelope.ReaderStatus
	stoppedByCommand bool
}

// newReader returns a reader that has not started. If it replaces one of the same name, that one has stopped.
func (a *Agent) newReader(c config.Reader, e link.Endpoint, replaces *reader) *reader {
	r := &reader{
		agent: a, config: c, endpoint: e, log: a.log.With("reader", c.Name), metrics: a.metrics.Reader(c.Name, c.Protocol.Name),
		replies: new(replyCache), memory: new(readers.Memory), queue: newQueue(),
		status: envelope.ReaderStatus{
			State: envelope.Offline, Since: event.At(time.Now()), Protocol: c.Protocol.Name, Inventory: c.Inventory,
		},
	}
	r.pipeline = newPipeline(c, a.site, r.metrics)
	r.inputs.debounce, r.inputs.emit = c.InputDebounce, r.pipeline.Emit
	r.allow.Store(c.Allow)
	if replaces != nil {
		r.replies, r.gapSince = replaces.replies, replaces.gapSince
		if replaces.config.Inventory == c.Inventory {
			r.status.Inventory, r.stoppedByCommand = replaces.status.Inventory, replaces.stoppedByCommand
		}
		if replaces.config.Protocol == c.Protocol && replaces.config.Address == c.Address {
			r.memory = replaces.memory
		}
	}
	return r
}

func (r *reader) start() {
	c := &r.config
	r.agent.profile.AddReader(output.Reader{Name: c.Name, Protocol: c.Protocol, Presence: c.PublishesPresence()})
	r.agent.profile.SetStatus(c.Name, r.currentStatus())
	r.stop = background(r.supervise)
}

// withdraw removes what a stopped reader left on the broker and in the metrics.
func (r *reader) withdraw() {
	r.agent.profile.RemoveReader(r.config.Name)
	r.agent.metrics.Forget(r.config.Name)
}

func (r *reader) supervise(ctx context.Context) {
	defer r.pipeline.close()
	defer r.publishGap()
	var retry backoff.Backoff
	for {
		began := time.Now()
		err := r.connect(ctx)
		if err != nil {
			r.beginGap()
		}
		if ctx.Err() != nil {
			if err != nil && r.currentStatus().State == envelope.Online {
				r.log.Warn("reader did not stop cleanly", "error", err)
			}
			r.offline(errStopped)
			return
		}
		// A serial server may call for each scan and hang up, so its next call must not wait.
		dialledIn := r.endpoint.Address.Kind == readers.Listen && r.currentStatus().State == envelope.Online
		r.offline(err)
		if dialledIn || time.Since(began) > steadyTime {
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
		Options: c.Options, Inventory: r.currentStatus().Inventory, Stopped: r.stoppedByCommand, Memory: r.memory,
		Loans:   r.agent.loans.Account(c.Place()),
		Refresh: *c.DepartAfter / 3, Zone: c.Timezone.Location(), SyncClock: c.SyncClock, Log: r.log,
	}, l, r, r.queue.next)
}

func (r *reader) Online(d event.Device) {
	r.queue.open()
	r.update(func(s *envelope.ReaderStatus) { s.State, s.Since, s.Device = envelope.Online, event.At(time.Now()), d })
	r.metrics.Up.Set(1)
	r.metrics.Identify(d)
	if r.wasOnline {
		r.metrics.Reconnects.Inc()
	}
	r.wasOnline, r.lastFailure = true, ""
	r.log.Info("reader online", "model", d.Model, "serial", d.Serial, "firmware", d.Firmware)
	r.Emit(&event.Event{Type: event.ReaderOnline, Time: event.At(time.Now()), Details: event.Details{Device: &d}})
	r.inputs.open()
	r.endGap()
}

func (r *reader) offline(cause error) {
	r.inputs.close()
	reason := cause.Error()
	if reason == r.lastFailure {
		return
	}
	r.update(func(s *envelope.ReaderStatus) {
		if s.State == envelope.Online {
			s.State, s.Since = envelope.Offline, event.At(time.Now())
		}
		s.LastError = reason
	})
	r.metrics.Up.Set(0)
	r.queue.close(readers.Offline.Errorf("not run, since the reader went offline: %s", reason))
	if r.lastFailure == "" {
		r.Emit(&event.Event{Type: event.ReaderOffline, Time: event.At(time.Now()), Details: event.Details{Reason: reason}})
	}
	r.lastFailure = reason
	if !errors.Is(cause, errStopped) {
		r.log.Warn("reader offline", "address", r.config.Address.String(), "error", reason)
	}
}

// update changes the status and publishes it.
func (r *reader) update(change func(*envelope.ReaderStatus)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change(&r.status)
	r.agent.profile.SetStatus(r.config.Name, r.status)
}

func (r *reader) currentStatus() envelope.ReaderStatus {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.status
}

// needsSwitching reports whether the reader is online, and has yet to be told to start, or to stop, its scanning.
func (r *reader) needsSwitching(scan bool) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	done := r.stoppedByCommand // with inventory = false alone, a device may still scan by itself
	if scan {
		done = r.status.Inventory
	}
	return r.status.State == envelope.Online && !done
}
