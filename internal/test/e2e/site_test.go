//go:build linux

package e2e

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/rfesim"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

// site is an agent called gw, with its broker, its readers and a subscriber to everything.
type site struct {
	feed
	broker  *brokertest.Server
	url     string   // the agent's way to the broker
	keys    []string // of the config, dotted, before the readers' tables
	readers []*reader
	dir     string
	env     []string
	agent   *process
	page    string
}

func newSite(t *testing.T, keys ...string) *site {
	t.Helper()
	t.Parallel()
	broker, env := usualBroker(t)
	s := newSiteOn(t, broker, keys...)
	s.env = env
	return s
}

func newSiteOn(t *testing.T, broker *brokertest.Server, keys ...string) *site {
	t.Helper()
	return &site{feed: subscribe(t, broker.OpenAddr, "gw"), broker: broker, url: broker.URL(), keys: keys, dir: t.TempDir()}
}

// reader is a simulator, with a tap on its wire, and its table in the config.
type reader struct {
	sim.Device
	name, protocol, address string
	keys                    []string
	port                    *sim.Port

	received output                                 // all that hosts have sent
	withhold atomic.Pointer[func(sent []byte) bool] // picks writes of the device that never reach the host
}

func (r *reader) Serve(conn io.ReadWriter) {
	r.Device.Serve(struct {
		io.Reader
		io.Writer
	}{io.TeeReader(conn, &r.received), tap{r, conn}})
}

type tap struct {
	reader *reader
	wire   io.Writer
}

func (t tap) Write(b []byte) (int, error) {
	if withhold := t.reader.withhold.Load(); withhold != nil && (*withhold)(b) {
		return len(b), nil
	}
	return t.wire.Write(b)
}

func newReader(t *testing.T, protocol string, keys []string) *reader {
	r := &reader{Device: demo.NewDevice(protocolOf(protocol)), name: protocol, protocol: protocol, keys: keys}
	r.port = sim.NewPort(r)
	t.Cleanup(r.port.Unplug)
	return r
}

func ptyReader(t *testing.T, protocol string, keys ...string) *reader {
	t.Helper()
	r := newReader(t, protocol, keys)
	r.address = filepath.Join(t.TempDir(), protocol)
	must(t, r.port.ListenPTY(r.address))
	if protocol == "bluebox" {
		r.address = "slcan://" + r.address
	}
	return r
}

func (s *site) onPTY(protocol string, keys ...string) *reader {
	s.t.Helper()
	r := ptyReader(s.t, protocol, keys...)
	s.readers = append(s.readers, r)
	return r
}

func (s *site) onTCP(protocol string, keys ...string) *reader {
	s.t.Helper()
	r := newReader(s.t, protocol, keys)
	address, err := r.port.ListenTCP("127.0.0.1:0")
	must(s.t, err)
	if r.address = "tcp://" + address; protocol == "bluebox" {
		r.address = "slcan+" + r.address
	}
	s.readers = append(s.readers, r)
	return r
}

var serials atomic.Uint32

// newID returns an id of the reader's kind that no other tag has.
func (r *reader) newID() string {
	if !protocolOf(r.protocol).Handheld {
		return fmt.Sprintf("3074257BF7194E40%08X", serials.Add(1))
	}
	return fmt.Sprintf("E0040100%08X", serials.Add(1))
}

func newTag(id string) *sim.Tag {
	if len(id) == 24 {
		return sim.NewGen2(testenv.Bytes(id))
	}
	return sim.NewHF(testenv.Bytes(id), 112)
}

func idOf(tag *sim.Tag) string { return event.Hex(tag.ID()).String() }

// show puts a new tag into the field.
func (r *reader) show() *sim.Tag {
	tag := newTag(r.newID())
	r.Field().Add(tag)
	return tag
}

// report has an RFE reader report exactly one read.
func (r *reader) report(id string, antenna byte) {
	r.port.Inject(rfesim.Frame(0x9002, slices.Concat([]byte{1, byte(len(id) / 2)}, testenv.Bytes(id), []byte{5, antenna})))
}

// reportMany has an RFE reader report n new tags once each.
func (r *reader) reportMany(n int) (ids []string) {
	for i := range n {
		ids = append(ids, r.newID())
		r.report(ids[i], 1)
	}
	return ids
}

// reads shows a reader a new tag and waits for it. Events keep their order, so all earlier ones are here too.
func (s *site) reads(r *reader) event.Event {
	s.t.Helper()
	later, tag := s.now(), r.show()
	defer r.Field().Remove(tag)
	return later.event(r.name, event.TagRead, idOf(tag))
}

// config writes the config file, and returns its path.
func (s *site) config() string {
	s.t.Helper()
	lines := append([]string{
		`agent.id = "gw"`, fmt.Sprintf("agent.data_dir = %q", s.dir), fmt.Sprintf("mqtt.url = %q", s.url),
		`http.listen = "127.0.0.1:0"`, `log.format = "json"`,
	}, s.keys...)
	for _, r := range s.readers {
		lines = append(append(lines, fmt.Sprintf("[readers.%s]\nprotocol = %q\naddress = %q", r.name, r.protocol, r.address)), r.keys...)
		lines = append(lines, demo.Keys(r.Device))
	}
	path := filepath.Join(s.dir, "config.toml")
	must(s.t, os.WriteFile(path, []byte(strings.Join(lines, "\n")+"\n"), 0o600))
	return path
}

// start starts the agent, and waits for nothing but its web server.
func (s *site) start(flags ...string) {
	s.t.Helper()
	s.agent = launch(s.t, s.env, binary, append([]string{"run", "-c", s.config()}, flags...)...)
	s.page = s.agent.logs("started").Page
}

// run starts the agent, and waits until all is online.
func (s *site) run(flags ...string) {
	s.t.Helper()
	later := s.now()
	s.start(flags...)
	later.status("", envelope.Online)
	for _, r := range s.readers {
		later.event(r.name, event.ReaderOnline, "")
		s.agent.await(r.name+" to be online in this run", func() bool { // the event may be from the last one's backlog
			return slices.ContainsFunc(s.agent.logged("reader online"), func(l logLine) bool { return l.Reader == r.name })
		})
	}
}

func (s *site) reload() {
	s.t.Helper()
	before := len(s.agent.logged("reloaded"))
	s.config()
	s.agent.signal(syscall.SIGHUP)
	s.agent.await("the reload", func() bool { return len(s.agent.logged("reloaded")) > before })
}

func (s *site) get(path string) (status int, body string) {
	s.t.Helper()
	response, err := (&http.Client{Timeout: testenv.Patience}).Get(s.page + path)
	must(s.t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	must(s.t, err)
	return response.StatusCode, string(text)
}

// metric adds up the series that have these labels, given as key=value. With no such series it is -1.
func (s *site) metric(name string, labels ...string) float64 {
	s.t.Helper()
	_, page := s.get("/metrics")
	sum := -1.0
	for line := range strings.Lines(page) {
		lacks := func(label string) bool { return !strings.Contains(line, strings.Replace(label, "=", `="`, 1)+`"`) }
		if (strings.HasPrefix(line, name+"{") || strings.HasPrefix(line, name+" ")) && !slices.ContainsFunc(labels, lacks) {
			sum = max(sum, 0) + orPanic(strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndex(line, " "):]), 64))
		}
	}
	return sum
}

// metricIs waits for a value.
func (s *site) metricIs(want int, name string, labels ...string) {
	s.t.Helper()
	s.agent.await(fmt.Sprint(name, labels, " to be ", want), func() bool { return s.metric(name, labels...) == float64(want) })
}

// stored returns what a new subscriber gets from the broker's store.
func (s *site) stored() map[string]string {
	s.t.Helper()
	late := subscribe(s.t, s.broker.OpenAddr, "gw")
	late.excused = s.excused
	late.publish("nobody", "mark", fmt.Sprint("mark-", serials.Add(1)), "")
	retained := map[string]string{}
	late.await("the end of the retained messages", func(m message) bool {
		if m.Retained {
			retained[m.Topic] = string(m.Payload)
		}
		return strings.HasSuffix(m.Topic, "/cmd/mark")
	})
	return retained
}
