// Package agent supervises the readers, refines and spools what they report, and routes commands
// to them. Run is its entry point for other modules.
package agent

import (
	"context"
	"log/slog"
	"net/http"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/delivery"
	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/internal/link/trace"
	"github.com/rfid-agent/rfid-agent/internal/loans"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output/mqtt"
	"github.com/rfid-agent/rfid-agent/internal/output/webhook"
	"github.com/rfid-agent/rfid-agent/internal/refine/tagstate"
	"github.com/rfid-agent/rfid-agent/internal/spool"
	"github.com/rfid-agent/rfid-agent/metrics"
)

// Agent is a running agent.
type Agent struct {
	config  *config.Config // as at the start; a reload changes only the readers and the site
	status  envelope.AgentStatus
	log     *slog.Logger
	dialer  link.Dialer
	metrics *metrics.Set
	site    *site
	loans   *loans.Book
	profile announcer
	broker  *mqtt.Output      // nil if it is off
	webhook *webhook.Output   // the same
	hangUp  func(cause error) // ends the outputs, and waits for them

	queries               queries
	stopQueries           func(cause error)
	httpReads, httpOthers *httpBudget

	changing sync.Mutex                         // held by Reload and Stop
	readers  atomic.Pointer[map[string]*reader] // replaced whole, so that commands never wait for a reload
	started  atomic.Bool
	stopped  bool
}

// Start opens the spools, and starts delivery and the readers. The trace may be nil. Other modules call Run.
func Start(c *config.Config, version string, log *slog.Logger, t *trace.Writer) (*Agent, error) {
	return start(c, version, log, t, nil)
}

func start(c *config.Config, version string, log *slog.Logger, t *trace.Writer, events *observer) (*Agent, error) {
	a := &Agent{
		config: c, log: log,
		status: envelope.AgentStatus{State: envelope.Online, Version: version, Started: event.At(time.Now())},
		dialer: link.Dialer{Identity: c.Agent.ID, Trace: t, Log: log},

		queries: make(queries, mostQueries), httpReads: newHTTPBudget(), httpOthers: newHTTPBudget(),
	}
	a.readers.Store(&map[string]*reader{})
	rules := newRuleRunner(func(name string) *reader { return (*a.readers.Load())[name] }, log)
	spools, err := openSpools(c, spool.Options{Log: log, Gap: gapEvents(c.Agent.ID, rules.Offer), Replaced: a.dataDirReplaced})
	if err != nil {
		return nil, err
	}
	// The state is read only now, under the spool's lock. Half of sync_interval is left for the two fsyncs.
	state := tagstate.Options{
		Path: filepath.Join(string(c.Agent.DataDir), "tags.state"), Delay: c.Spool.SyncInterval / 2, Snapshot: a.snapshot, Log: log,
	}
	a.loans = loans.Open(string(c.Agent.DataDir), log)
	var arrived map[string][]tagstate.Entry
	a.site, arrived = newSite(&eventWriter{spool: spools, agent: c.Agent.ID, ids: newIDs(), observer: events}, rules, state)
	a.newOutputs(spools)
	a.metrics.AddSite(a.siteOverview)

	a.apply(c, arrived)
	a.site.state.Start()
	a.stopQueries = background(a.queries.answer)
	a.hangUp = background(a.runOutputs)
	a.started.Store(true)
	return a, nil
}

// background runs f until the returned function is called, which waits for it.
func background(f func(context.Context)) (stop func(cause error)) {
	ctx, cancel := context.WithCancelCause(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		f(ctx)
	}()
	return func(cause error) {
		cancel(cause)
		<-done
	}
}

// lateStop is how long the readers may take before the outputs must hurry, so that a stop still ends within 5 s.
const lateStop = 3 * time.Second

// Stop ends every inventory, gives the outputs a moment to take the last events, and closes the spools and the state file.
// A second call does nothing.
func (a *Agent) Stop() error {
	a.changing.Lock()
	defer a.changing.Unlock()
	if a.stopped {
		return nil
	}
	a.stopped = true
	began := time.Now()
	a.site.rules.configure(nil) // the readers go offline now, which is no reason to switch anything
	a.site.secure()             // first, since a slow reader may outlast the patience of whoever stops us
	stopAllBut(*a.readers.Load(), nil)
	a.loans.Close()
	a.stopQueries(nil)
	a.site.close()
	var late error
	if time.Since(began) > lateStop {
		late = delivery.ErrLate
	}
	a.hangUp(late)
	return a.site.state.Close(a.site.events.spool.Close)
}

// Metrics serves the Prometheus metrics.
func (a *Agent) Metrics() http.Handler { return a.metrics.Handler() }
