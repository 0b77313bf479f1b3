// Package agent supervises the readers, refines and spools what they report, and routes commands
// to them. It knows no protocol.
package agent

import (
	"context"
	"log/slog"
	"net/http"
	"path/filepath"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/internal/link/trace"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/output/uplink"
	"github.com/rfid-agent/rfid-agent/internal/spool"
	"github.com/rfid-agent/rfid-agent/metrics"
)

// Agent is a running agent.
type Agent struct {
	config  *config.Config // as at the start; a reload changes only the readers
	status  envelope.AgentStatus
	log     *slog.Logger
	dialer  link.Dialer
	metrics *metrics.Set
	events  *eventWriter
	profile output.Profile
	uplink  *uplink.Uplink
	hangUp  func() // ends the uplink, and waits for it

	changing sync.Mutex                         // held by Reload and Stop
	readers  atomic.Pointer[map[string]*reader] // replaced whole, so that commands never wait for a reload
}

// Start opens the spool, and starts the uplink and the readers. The trace may be nil.
func Start(c *config.Config, version string, log *slog.Logger, t *trace.Writer) (*Agent, error) {
	a := &Agent{
		config: c, log: log,
		status: envelope.AgentStatus{State: envelope.Online, Version: version, Started: event.At(time.Now())},
		dialer: link.Dialer{Identity: c.Agent.ID, Trace: t, Log: log},
	}
	backlog, err := spool.Open(spool.Options{
		Dir: filepath.Join(string(c.Agent.DataDir), "spool"), Log: log, Gap: gapEvents(c.Agent.ID),
		MaxSize: int64(c.Spool.MaxSize), MaxAge: c.Spool.MaxAge, SyncInterval: c.Spool.SyncInterval,
	})
	if err != nil {
		return nil, err
	}
	a.events = &eventWriter{spool: backlog, agent: c.Agent.ID, ids: newIDs()}
	a.metrics = metrics.New(version, backlog.Stats, func() uplink.Status { return a.uplink.Status() })
	a.newUplink(backlog)

	a.readers.Store(&map[string]*reader{})
	a.Reload(c)
	a.hangUp = a.startUplink()
	return a, nil
}

// background runs f until the returned function is called, which waits for it.
func background(f func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		f(ctx)
	}()
	return func() {
		cancel()
		<-done
	}
}

// Reload applies added, removed and changed readers and command levels, and leaves the other
// readers running. It returns the changed keys that only a restart takes up.
func (a *Agent) Reload(next *config.Config) (needRestart []string) {
	a.changing.Lock()
	defer a.changing.Unlock()
	before, after := *a.readers.Load(), map[string]*reader{}
	for _, c := range next.Readers {
		if r := before[c.Name]; r != nil && sameButForAllow(r.config, c) {
			r.allow.Store(c.Allow)
			after[c.Name] = r
		}
	}
	stopAllBut(before, after) // first, since a new reader may take over an old one's port
	for _, c := range next.Readers {
		if after[c.Name] == nil {
			after[c.Name] = a.startReader(c, next.Endpoint(c), before[c.Name])
		}
	}
	a.readers.Store(&after)
	a.uplink.ExpectCommands(next.AllowsCommands())
	for name, r := range before {
		if after[name] == nil {
			r.withdraw()
		}
	}
	return a.config.NeedRestart(next)
}

func sameButForAllow(a, b config.Reader) bool {
	a.Allow = b.Allow
	return reflect.DeepEqual(a, b)
}

func stopAllBut(all, kept map[string]*reader) {
	var stopping sync.WaitGroup
	for name, r := range all {
		if kept[name] == nil {
			stopping.Go(r.stop)
		}
	}
	stopping.Wait()
}

// Stop ends every inventory, gives the broker a moment to take the last events, and closes the spool.
func (a *Agent) Stop() error {
	a.changing.Lock()
	defer a.changing.Unlock()
	stopAllBut(*a.readers.Load(), nil)
	a.hangUp()
	return a.events.spool.Close()
}

// Metrics serves the Prometheus metrics.
func (a *Agent) Metrics() http.Handler { return a.metrics.Handler() }
