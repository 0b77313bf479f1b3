package agent

import (
	"cmp"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"slices"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/spool"
)

// spools has a spool for each output, so that one cannot hold up the other. That of an output that is off is nil.
type spools struct {
	broker, webhook *spool.Spool
	webhookTypes    []event.Type // none: all
}

// openSpools takes from the options what the config does not say.
func openSpools(c *config.Config, o spool.Options) (s spools, err error) {
	o.MaxSize, o.MaxAge, o.SyncInterval = int64(c.Spool.MaxSize), c.Spool.MaxAge, c.Spool.SyncInterval
	s.webhookTypes = c.Webhook.Types
	o.Dir = filepath.Join(string(c.Agent.DataDir), config.BrokerSpool)
	if s.broker, err = openSpool(o, c.MQTT.Enabled); err != nil {
		return s, err
	}
	o.Dir, o.Log = filepath.Join(string(c.Agent.DataDir), config.WebhookSpool), o.Log.With("output", "webhook")
	if s.webhook, err = openSpool(o, c.Webhook.URL != ""); err != nil {
		return s, errors.Join(err, s.Close())
	}
	return s, nil
}

// openSpool only looks into the spool of an output that is off: another agent may hold it, or events may be left in it.
func openSpool(o spool.Options, on bool) (*spool.Spool, error) {
	if on {
		return spool.Open(o)
	}
	if _, err := os.Stat(o.Dir); err != nil {
		return nil, nil
	}
	const noLimit = 1 << 50
	left, err := spool.Open(spool.Options{Dir: o.Dir, MaxSize: noLimit, Gap: o.Gap, Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		return nil, err
	}
	if events := left.Stats().Events; events > 0 {
		o.Log.Warn("events wait for an output that is off (turn it on to deliver them, or delete the folder)", "dir", o.Dir, "events", events)
	}
	_ = left.Close() // nothing has changed
	return nil, nil
}

func (s spools) Append(stream output.Stream, e *event.Event, payload []byte) {
	if s.broker != nil {
		s.broker.Append(stream, payload)
	}
	// The reader erases a stored scan, so some output must take it.
	if s.webhook != nil && (len(s.webhookTypes) == 0 || slices.Contains(s.webhookTypes, e.Type) || e.Stored && s.broker == nil) {
		s.webhook.Append(stream, payload)
	}
}

// Sync yields nil once every spool has made the events so far safe.
func (s spools) Sync() <-chan error {
	if s.broker == nil || s.webhook == nil {
		return cmp.Or(s.broker, s.webhook).Sync()
	}
	first, second, both := s.broker.Sync(), s.webhook.Sync(), make(chan error, 1)
	go func() { both <- cmp.Or(<-first, <-second) }() // a spool bounds its waiters, and answers all when it closes
	return both
}

func (s spools) UnsyncedDrops() (count uint64) {
	for _, each := range [...]*spool.Spool{s.broker, s.webhook} {
		if each != nil {
			count += each.UnsyncedDrops()
		}
	}
	return count
}

func (s spools) Close() (err error) {
	for _, each := range [...]*spool.Spool{s.broker, s.webhook} {
		if each != nil {
			err = errors.Join(err, each.Close())
		}
	}
	return err
}

// dataDirReplaced writes the other files of data_dir into the folder that is there now.
func (a *Agent) dataDirReplaced() {
	if a.started.Load() {
		a.site.state.Rewrite()
		a.loans.Rewrite()
	}
}
