package agent

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/rfesim"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// gateway is a whole agent whose broker is away, with simulated RFE readers.
type gateway struct {
	*Agent
	t       *testing.T
	dir     string
	keys    string // of the config, before the readers' tables
	devices []*device

	logMu sync.Mutex
	lines bytes.Buffer
}

type device struct {
	*rfesim.Reader
	port                *sim.Port
	name, address, keys string
}

func newGateway(t *testing.T, keys string) *gateway {
	t.Parallel()
	return &gateway{t: t, dir: t.TempDir(), keys: keys}
}

func (g *gateway) add(name, keys string) *device {
	d := &device{Reader: rfesim.New(), name: name, keys: keys}
	d.port = sim.NewPort(d.Reader)
	var err error
	if d.address, err = d.port.ListenTCP("127.0.0.1:0"); err != nil {
		g.t.Fatal(err)
	}
	g.t.Cleanup(d.port.Unplug)
	g.devices = append(g.devices, d)
	return d
}

func (g *gateway) parse() *config.Config {
	g.t.Helper()
	text := fmt.Sprintf("agent.data_dir = %q\nmqtt.url = 'mqtt://127.0.0.1:1'\n%s\n", g.dir, g.keys)
	for _, d := range g.devices {
		text += fmt.Sprintf("[readers.%s]\nprotocol = 'rfe'\naddress = 'tcp://%s'\n%s\n", d.name, d.address, d.keys)
	}
	c, err := config.Parse("f", []byte(text), nil, protocols.All...)
	if err != nil {
		g.t.Fatal(err)
	}
	return c
}

// run starts the agent, and waits until these of its readers are online.
func (g *gateway) run(online ...*device) {
	g.t.Helper()
	var err error
	if g.Agent, err = Start(g.parse(), "test", slog.New(slog.NewTextHandler(g, nil)), nil); err != nil {
		g.t.Fatal(err)
	}
	g.t.Cleanup(func() {
		if err := g.Stop(); err != nil || g.t.Failed() {
			g.t.Errorf("stop: %v; the log:\n%s", err, &g.lines)
		}
	})
	for _, d := range online {
		g.awaitState(d, envelope.Online)
	}
}

func (g *gateway) reader(d *device) *reader { return (*g.readers.Load())[d.name] }

func (g *gateway) await(what string, done func() bool) {
	g.t.Helper()
	testenv.Eventually(g.t, what, done)
}

func (g *gateway) awaitState(d *device, state string) {
	g.t.Helper()
	g.await(d.name+" to be "+state, func() bool { return g.reader(d).currentStatus().State == state })
}

// Write takes the log.
func (g *gateway) Write(line []byte) (int, error) {
	g.logMu.Lock()
	defer g.logMu.Unlock()
	return g.lines.Write(line)
}

// logged counts how often the log has a text.
func (g *gateway) logged(text string) int {
	g.logMu.Lock()
	defer g.logMu.Unlock()
	return strings.Count(g.lines.String(), text)
}

// published returns those of the latest events that have a type, the newest first.
func (g *gateway) published(kind event.Type) (events []event.Event) {
	for _, payload := range g.site.events.latest() {
		var e event.Event
		if json.Unmarshal(payload, &e) == nil && e.Type == kind {
			events = append(events, e)
		}
	}
	return events
}

// pending is a command whose reply may be yet to come.
type pending struct {
	output.Command
	t       *testing.T
	replies chan []byte
}

func (g *gateway) command(reader, name, payload string) pending {
	p := pending{Command: output.Command{Reader: reader, Name: name}, t: g.t, replies: make(chan []byte, 1)}
	p.Request, p.Malformed = envelope.ParseRequest([]byte(payload))
	p.Reply = func(reply []byte) { p.replies <- reply }
	return p
}

func (g *gateway) send(reader, name, payload string) pending {
	p := g.command(reader, name, payload)
	g.route(p.Command)
	return p
}

func (g *gateway) post(reader, name, payload string) pending {
	p := g.command(reader, name, payload)
	g.CommandOverHTTP(p.Command, "192.0.2.7:1")
	return p
}

// gets waits for the reply, which must hold each of the texts.
func (p pending) gets(texts ...string) {
	p.t.Helper()
	testenv.Eventually(p.t, "the reply to "+p.Name, func() bool { return len(p.replies) > 0 })
	reply := string(<-p.replies)
	for _, text := range texts {
		if !strings.Contains(reply, text) {
			p.t.Fatalf("%s got %.300s, want %s", p.Name, reply, text)
		}
	}
}

const isOK = `"ok":true`

func spooledBytes(dataDir string) (n int64) {
	files, _ := os.ReadDir(filepath.Join(dataDir, "spool"))
	for _, file := range files {
		if info, err := file.Info(); err == nil {
			n += info.Size()
		}
	}
	return n
}

func TestStopSecuresTheEventsBeforeASilentReaderHasEnded(t *testing.T) {
	g := newGateway(t, "spool.sync_interval = '1h'")
	dock := g.add("dock", "dedupe = '1h'")
	g.run(dock)
	for range 3 {
		g.reader(dock).Emit(read(product, 1))
	}
	before := spooledBytes(g.dir)
	dock.port.SetFault(sim.Late)
	stopped := make(chan error, 1)
	go func() { stopped <- g.Stop() }()
	g.await("the folded reads to be on the disk", func() bool { return len(g.published(event.TagRead)) == 2 && spooledBytes(g.dir) > before })
	if g.published(event.ReaderOffline) != nil {
		t.Error("the events had to wait for the reader")
	}
	dock.port.SetFault(sim.Healthy)
	if err := <-stopped; err != nil {
		t.Error(err)
	}
}

func TestAStoppedAgentStaysStopped(t *testing.T) {
	g := newGateway(t, "")
	dock := g.add("dock", "")
	g.run(dock)
	for range 2 {
		if err := g.Stop(); err != nil {
			t.Fatal(err)
		}
	}
	gate := g.add("gate", "")
	if g.Reload(g.parse()); g.reader(gate) != nil || dock.Scanning() {
		t.Error("a reader runs")
	}
	g.send("dock", "get_info", "").gets(`"offline"`)
}
