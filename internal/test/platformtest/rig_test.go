package platformtest

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/delivery"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/output/mqtt"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/internal/spool"
	"github.com/rfid-agent/rfid-agent/readers/rfe"
)

// rig is an agent's config, profile, spool and MQTT output on a fake clock. The test plays its readers.
type rig struct {
	output.Profile
	t       *testing.T
	service Service
	spool   *spool.Spool
	broker  *mqtt.Output
	stop    func()
	events  int

	mu       sync.Mutex
	log      strings.Builder
	commands []output.Command
}

// onFakeClock runs a test beside the others, with a clock that moves whenever all goroutines wait.
func onFakeClock(t *testing.T, test func(t *testing.T)) {
	t.Parallel()
	synctest.Test(t, test)
}

// newRig starts with the reader "dock" online. Keys, if given, replace those of the service.
func newRig(t *testing.T, service Service, keys ...string) *rig {
	t.Helper()
	if keys == nil {
		keys = service.Keys()
	}
	text, url := strings.Join(keys, "\n"), "mqtt://127.0.0.1"
	if strings.Contains(text, "ca_file") {
		url = "mqtts://127.0.0.1"
	}
	if !strings.Contains(text, "mqtt.url") {
		text += fmt.Sprintf("\nmqtt.url = %q", url)
	}
	c, err := config.Parse("agent.toml", []byte(text), []string{"RFID_AGENT_AGENT__ID=" + agent}, protocols.All...)
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{t: t, service: service, Profile: c.Profile(envelope.AgentStatus{State: envelope.Online, Version: "1.10"})}
	log := slog.New(slog.NewTextHandler(r, nil))
	noGap := func(g event.Gap) (output.Stream, []byte) {
		t.Errorf("events were lost: %+v", g)
		return "events", []byte("{}")
	}
	r.spool, err = spool.Open(spool.Options{Dir: t.TempDir(), Log: log, MaxSize: 1 << 30, SyncInterval: time.Hour, Gap: noGap})
	if err != nil {
		t.Fatal(err)
	}
	batches, o := c.Batches(), c.Broker()
	batches.Route, batches.Log = r.Route, log
	o.Session, o.OnMessage, o.Log, o.Dialer = r.Session(), r.Receive, log, service
	r.broker = mqtt.New(o, delivery.New(r.spool, batches))
	r.broker.ExpectCommands(true)
	r.Start(output.Host{Publisher: r.broker, Log: log, Run: func(c output.Command) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.commands = append(r.commands, c)
	}})
	r.addReader("dock")

	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { r.broker.Run(ctx) })
	r.stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(func() {
		r.stop()
		r.spool.Close()
		if t.Failed() {
			t.Logf("the log:\n%.4000s\nthe service refused: %.1000s", r.logged(), fmt.Sprint(service.Refusals()))
		}
	})
	pass(5 * time.Second)
	return r
}

// pass lets time go by on the fake clock.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (r *rig) Write(line []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.Write(line)
}

func (r *rig) logged() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.String()
}

func (r *rig) addReader(name string) {
	r.AddReader(output.Reader{Name: name, Protocol: rfe.Protocol})
	r.SetStatus(name, envelope.ReaderStatus{State: envelope.Offline, Protocol: "rfe", LastError: "not yet"})
	device := event.Device{Serial: "000123", Firmware: "3.10"}
	r.SetStatus(name, envelope.ReaderStatus{State: envelope.Online, Protocol: "rfe", Device: device})
}

// put spools an event n times, each with an id of its own.
func (r *rig) put(stream output.Stream, n int, e event.Event) {
	for range n {
		r.events++
		e.ID = fmt.Sprint(r.events)
		r.spool.Append(stream, e.AppendJSON(nil))
	}
}

func (r *rig) putReads(n int) { r.put("dock/tags", n, event.Event{Type: event.TagRead}) }

// wantAll fails unless each event that was put has arrived.
func (r *rig) wantAll() {
	r.t.Helper()
	ids := map[string]bool{}
	for _, e := range r.service.Events() {
		ids[e.ID] = true
	}
	if len(ids) != r.events {
		r.t.Errorf("%d of %d events have arrived", len(ids), r.events)
	}
}

func (r *rig) wantNoRefusal() {
	r.t.Helper()
	if n := len(r.service.Refusals()); n > 0 {
		r.t.Errorf("the service refused %d things", n)
	}
}

// arrived returns the commands that the profile has passed on since the last call.
func (r *rig) arrived() (commands []output.Command) {
	pass(100 * time.Millisecond)
	r.mu.Lock()
	defer r.mu.Unlock()
	commands, r.commands = r.commands, nil
	return commands
}

func (r *rig) oneArrived() output.Command {
	r.t.Helper()
	commands := r.arrived()
	if len(commands) != 1 {
		r.t.Fatalf("%d commands arrived, want 1", len(commands))
	}
	return commands[0]
}

// reply ends a command as the agent does.
func reply(c output.Command, result any, err error) {
	c.Reply(envelope.JSON(envelope.NewReply(c.ID, c.Name, result, err)))
	pass(100 * time.Millisecond)
}

func (r *rig) outage(d time.Duration) {
	r.service.SetDown(true)
	pass(d)
	r.service.SetDown(false)
	pass(time.Minute)
}
