package main

import (
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
	"github.com/spf13/pflag"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/fleet"
	"github.com/rfid-agent/rfid-agent/internal/message/catalog"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/output/mqtt"
	"github.com/rfid-agent/rfid-agent/internal/output/webhook"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/internal/service"
	"github.com/rfid-agent/rfid-agent/internal/spool"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/metrics"
	"github.com/rfid-agent/rfid-agent/topics"
)

// A surface is what a build offers to other programs, as a set of lines.
type surface map[string]bool

func (s surface) add(format string, args ...any) { s[fmt.Sprintf(format, args...)] = true }

func offeredSurface(t *testing.T) surface {
	s := surface{}
	s.addCommandLine()
	s.addInputs("config", reflect.TypeFor[config.Config]())
	s.addInputs("config.readers.*", reflect.TypeFor[config.Reader]())
	s.addInputs("config.readers.*", reflect.TypeFor[config.Bus]())
	s.addProtocols()
	s.addTopics(t)
	s.addInputs("request", reflect.TypeFor[envelope.Request]())
	s.addOutputs("payload event", reflect.TypeFor[event.Event]())
	s.addOutputs("payload agent-status", reflect.TypeFor[envelope.AgentStatus]())
	s.addOutputs("payload reader-status", reflect.TypeFor[envelope.ReaderStatus]())
	s.addOutputs("payload reply", reflect.TypeFor[envelope.Reply]())
	s.addOutputs("payload overview", reflect.TypeFor[envelope.Overview]())
	s.addRoutes(t)
	s.addDescribedRoutes(t)
	s.addMetrics(t)
	return s
}

func (s surface) addCommandLine() {
	for _, cmd := range rootCommand().Commands() {
		s.add("cli %s", cmd.Name())
		cmd.Flags().VisitAll(func(f *pflag.Flag) {
			s.add("cli %s --%s is %s, default %q", cmd.Name(), f.Name, f.Value.Type(), f.DefValue)
			if f.Shorthand != "" {
				s.add("cli %s -%s means --%s", cmd.Name(), f.Shorthand, f.Name)
			}
		})
	}
}

func (s surface) addProtocols() {
	for _, p := range protocols.All {
		s.addInputs("config.readers."+p.Name, reflect.TypeOf(p.Options()).Elem())
		for _, c := range catalog.Commands(p) {
			name := "command " + p.Name + " " + c.Name
			s.add("%s needs level %s", name, c.Level)
			s.addInputs(name+" args", c.Args)
			s.addOutputs(name+" result", c.Result)
		}
		var published struct{ Commands []map[string]json.RawMessage }
		_ = json.Unmarshal(catalog.JSON(p), &published) // if it fails, the lines are missed
		for _, entry := range published.Commands {
			for name := range entry {
				s.add("payload catalog.commands.%s", name)
			}
		}
	}
}

var kindNames = []string{"text", "hex", "duration", "integer", "number", "bool", "list", "table", "object"}

// addInputs lists what a document may hold. The required keys share a line, since one more would be a break.
func (s surface) addInputs(path string, t reflect.Type) {
	var required []string
	for _, f := range schema.Fields(t) {
		key := path + "." + f.Name
		s.add("%s is %s, default %q", key, kindNames[f.Kind()], f.Default)
		if f.Required {
			required = append(required, f.Name)
		}
		if f.Len != "" {
			s.add("%s length spans %s", key, f.Len)
		}
		if f.Kind() == schema.List || f.Kind() == schema.Table {
			f = f.Item()
		}
		for _, name := range f.Names() {
			s.add("%s takes %s", key, name)
		}
		if f.Range != "" {
			s.add("%s spans %s", key, f.Range)
		}
		if f.Kind() == schema.Object {
			s.addInputs(key, f.Type)
		}
	}
	slices.Sort(required)
	s.add("%s requires %v", path, required)
}

func (s surface) addOutputs(path string, t reflect.Type) {
	if t.Kind() != reflect.Struct || t.Implements(reflect.TypeFor[json.Marshaler]()) {
		return
	}
	for _, f := range schema.Fields(t) {
		key := path + "." + f.Name
		s.add("%s is %s", key, kindNames[f.Kind()])
		if f.Kind() == schema.List || f.Kind() == schema.Table {
			f = f.Item()
		}
		s.addOutputs(key, f.Type)
	}
}

// addTopics takes the channels from the AsyncAPI document, which the end-to-end tests hold the agent to.
func (s surface) addTopics(t *testing.T) {
	var api struct {
		Channels map[string]struct {
			Address string
			Types   []event.Type `json:"x-event-types"`
		}
	}
	text, _ := os.ReadFile("../../docs/schemas/asyncapi.json")
	if err := json.Unmarshal(text, &api); err != nil {
		t.Fatal(err)
	}
	for _, channel := range api.Channels {
		s.add("topic %s", channel.Address)
		for _, carried := range channel.Types {
			s.add("topic %s carries %s on leaf %s", channel.Address, carried, topics.Leaf(carried))
		}
	}
	tree := topics.Tree{Prefix: "{prefix}", Agent: "{agent}"}
	s.add("topic built %s", tree.Own("{leaf}"))
	s.add("topic built %s", tree.Reader("{reader}", "{leaf}"))
	s.add("topic built %s", tree.Command("{reader}", "{command}"))
}

func (s surface) addRoutes(t *testing.T) {
	text := fmt.Sprintf("agent.data_dir = %q\nmqtt.url = 'mqtt://%s'\nhttp.listen = '127.0.0.1:0'\nlog.level = 'error'",
		t.TempDir(), testenv.FreeAddress(t))
	c, err := config.Parse("routes.toml", []byte(text), nil)
	if err != nil {
		t.Fatal(err)
	}
	running, err := service.Start(c, starter(nil))
	if err != nil {
		t.Fatal(err)
	}
	for _, route := range []string{"/", "/metrics", "/overview.json", "/healthz", "/readyz"} {
		response, err := http.Get(running.Page + route)
		if err != nil {
			t.Fatal(err)
		}
		_, _ = io.Copy(io.Discard, response.Body)
		response.Body.Close()
		s.add("route GET %s answers %d with no broker", route, response.StatusCode)
	}
	if err := running.Stop(); err != nil {
		t.Error(err)
	}
}

// addDescribedRoutes takes the routes from the OpenAPI document, which a test of the web server holds it to.
func (s surface) addDescribedRoutes(t *testing.T) {
	var api struct {
		Paths map[string]map[string]json.RawMessage
	}
	text, _ := os.ReadFile("../../docs/schemas/openapi.json")
	if err := json.Unmarshal(text, &api); err != nil {
		t.Fatal(err)
	}
	for path, operations := range api.Paths {
		for _, method := range []string{http.MethodGet, http.MethodPost} {
			if operations[strings.ToLower(method)] != nil {
				s.add("route %s %s", method, path)
			}
		}
	}
}

func (s surface) addMetrics(t *testing.T) {
	set := metrics.New("test", func() spool.Stats { return spool.Stats{} }, func() mqtt.Status { return mqtt.Status{} })
	set.AddWebhook(func() spool.Stats { return spool.Stats{} }, func() webhook.Status { return webhook.Status{} })
	set.Command("dock", "beep", "ok", time.Second)
	reader := set.Reader("dock", "rfe")
	reader.TagRead(1)
	reader.Battery(50)
	reader.Temperature(20)
	reader.Antenna(1, true)
	reader.ClockOffset(time.Second)
	set.AddSite(func() envelope.Site {
		return envelope.Site{
			Zones: []envelope.Zone{{Name: "door"}}, Rules: []envelope.Rule{{Name: "lamp"}},
			Portals: []envelope.Portal{{Name: "gate", Directions: []envelope.Direction{{From: "out", To: "in"}}}},
		}
	})
	s.addMetricsOf(t, "metric", set.Handler())

	exporter := fleet.NewExporter(topics.Tree{Prefix: "rfid", Agent: "+"}, 1, slog.New(slog.DiscardHandler))
	exporter.Receive(output.Message{Topic: "rfid/gw1/metrics", Payload: fleet.Report("", time.Minute, 0)})
	s.addMetricsOf(t, "exporter metric", exporter)
}

func (s surface) addMetricsOf(t *testing.T, kind string, server http.Handler) {
	page := httptest.NewRecorder()
	server.ServeHTTP(page, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(page.Body)
	if err != nil {
		t.Fatal(err)
	}
	for name, family := range families {
		if !strings.HasPrefix(name, "rfid_") {
			continue
		}
		var labels []string
		for _, label := range family.GetMetric()[0].GetLabel() {
			labels = append(labels, label.GetName())
		}
		s.add("%s %s is a %s with labels %v", kind, name, family.GetType(), labels)
	}
}
