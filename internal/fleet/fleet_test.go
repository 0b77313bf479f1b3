package fleet

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/output/mqtt"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/internal/spool"
	"github.com/rfid-agent/rfid-agent/metrics"
	"github.com/rfid-agent/rfid-agent/topics"
)

const (
	page = `rfid_reader_up{reader="dock"} 1
rfid_events_dropped_total{reason="max_size"} 7
rfid_reader_info{firmware="",model="a \"b\" \\ \n",reader="dock"} 1
`
	online  = `{"state":"online","version":"1","started":"2026-03-01T09:30:00.000Z","metrics_interval_seconds":60}`
	offline = `{"state":"offline","version":"1","started":"2026-03-01T09:30:00.000Z","metrics_interval_seconds":60}`
	header  = intervalName + " 60\n"
)

type rig struct {
	*Exporter
	t testing.TB
}

func newRig(t testing.TB, maxAgents int) rig {
	return rig{NewExporter(topics.Tree{Prefix: "site/rfid", Agent: "+"}, maxAgents, slog.New(slog.DiscardHandler)), t}
}

func (r rig) report(agent string, payload []byte) {
	r.Receive(output.Message{Topic: "site/rfid/" + agent + "/metrics", Payload: payload})
}

func (r rig) status(agent, payload string) {
	r.Receive(output.Message{Topic: "site/rfid/" + agent + "/status", Payload: []byte(payload), Retained: true})
}

// scrape returns the page, which must parse.
func (r rig) scrape() string {
	r.t.Helper()
	served := httptest.NewRecorder()
	r.ServeHTTP(served, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	parser := expfmt.NewTextParser(model.LegacyValidation)
	if _, err := parser.TextToMetricFamilies(strings.NewReader(served.Body.String())); err != nil {
		r.t.Fatalf("%v in:\n%s", err, served.Body)
	}
	return served.Body.String()
}

// serves checks that each line is on the page or, if it starts with "no ", that the rest is not.
func (r rig) serves(lines ...string) {
	r.t.Helper()
	served := r.scrape()
	for _, line := range lines {
		if text, absent := strings.CutPrefix(line, "no "); strings.Contains(served, text) == absent {
			r.t.Errorf("want %s in:\n%.2000s", line, served)
		}
	}
}

func TestSeriesKeepTheirNamesAndGainTheAgents(t *testing.T) {
	r := newRig(t, 10)
	r.report("gw1", Report("# HELP rfid_reader_up x\n"+page+"go_threads 3\ngo_goroutines 9\n", time.Minute, 1))
	r.serves(`rfid_agent_up{instance="gw1"} 1`, `rfid_reader_up{instance="gw1",reader="dock"} 1`, `go_goroutines{instance="gw1"} 9`,
		`rfid_reader_info{instance="gw1",model="a \"b\" \\ \n",reader="dock"} 1`, "no go_threads")
}

func TestAnAgentThatDiesOrGoesQuietIsDownWithItsReaders(t *testing.T) {
	for name, end := range map[string]func(rig){
		"its will":  func(r rig) { r.status("gw1", offline) },
		"no report": func(rig) { time.Sleep(11 * time.Second) },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRig(t, 10)
				r.status("gw1", online)
				r.report("gw1", Report(page, time.Minute, 1))
				time.Sleep(3 * time.Minute)
				r.serves(`rfid_agent_up{instance="gw1"} 1`, "rfid_reader_up")
				end(r)
				r.serves(`rfid_agent_up{instance="gw1"} 0`, "no rfid_reader_up", `rfid_events_dropped_total{instance="gw1",reason="max_size"} 7`)
				r.status("gw1", strings.Replace(online, "09:30", "09:40", 1))
				r.serves(`rfid_agent_up{instance="gw1"} 1`, "no rfid_reader_up")
				r.report("gw1", Report(page, time.Minute, 1))
				r.serves("rfid_reader_up")
				r.status("gw1", "")
				r.serves("no gw1")
			})
		})
	}
}

func TestALateExporterLearnsWhoIsDownFromTheRetainedStatus(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, 10)
		r.status("dead", offline)
		r.status("lost", online) // it died while the broker was down, so no will went out
		r.status("plain", `{"state":"online"}`)
		r.Receive(output.Message{Topic: "site/rfid/dead/metrics", Payload: Report(page, time.Minute, 1), Retained: true})
		r.serves(`{instance="dead"} 0`, `{instance="lost"} 1`, "no rfid_reader_up")
		time.Sleep(4 * time.Minute)
		r.status("lost", online) // the broker's copy, after the exporter has connected again
		r.serves(`{instance="lost"} 0`, `{instance="plain"} 1`)
	})
}

func TestABadReportChangesNothing(t *testing.T) {
	noise := make([]byte, maxReport+1)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	var many strings.Builder
	for i := range maxSeries {
		fmt.Fprintf(&many, "rfid_x{n=\"%d\"} 1\n", i)
	}
	bad := map[string][]byte{"not gzip": []byte(header), "too large": noise, "cut short": Report(page, time.Minute, 1)[:60]}
	for name, text := range map[string]string{
		"too long":        strings.Repeat(" ", maxText),
		"too many series": many.String(),
		"too many labels": `rfid_x{a="1",b="1",c="1",d="1",e="1",f="1",g="1",h="1",i="1"} 1`,
		"a long label":    `rfid_x{a="` + strings.Repeat("a", maxLabelLength+1) + `"} 1`,
		"no value":        `rfid_x`,
		"not UTF-8":       "rfid_x{a=\"\xFF\"} 1",
		"twice":           "rfid_x{a=\"1\",b=\"2\"} 1\nrfid_x{b=\"2\",a=\"1\",c=\"\"} 1",
		"a label twice":   `rfid_x{a="1",a="2"} 1`,
		"another agent":   `rfid_reader_up{instance="gw2",reader="dock"} 0`,
		"another job":     `rfid_x{job="node"} 0`,
		"a hidden label":  `rfid_x{__address__="x"} 0`,
		"our own series":  `rfid_agent_up 1`,
		"the exporter's":  `rfid_exporter_connected 0`,
		"Prometheus's":    `up 0`,
		"a type":          "# TYPE rfid_x histogram\nrfid_x_sum 1",
	} {
		bad[name] = compress([]string{header, text, "\n"})
	}
	for _, interval := range []string{"", " NaN", " 0", " 1e18"} {
		bad["interval"+interval] = compress([]string{page, intervalName + interval + "\n"})
	}
	for name, payload := range bad {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 10)
			r.report("gw1", Report(page, time.Minute, 1))
			before := r.scrape()
			r.report("gw1", payload)
			if after := r.scrape(); after != strings.Replace(before, `"invalid"} 0`, `"invalid"} 1`, 1) {
				t.Errorf("the page became:\n%.2000s", after)
			}
		})
	}
}

func TestNamesAndStatusesAreCheckedToo(t *testing.T) {
	r := newRig(t, 10)
	r.report(`a"} 1`, Report(page, time.Minute, 1))
	r.status("gw1", `{"state":"asleep"}`)
	r.status("gw1", online+strings.Repeat(" ", maxStatus))
	r.serves("no instance", `{reason="invalid"} 3`)
}

func TestAFullExporterKeepsThoseThatItHas(t *testing.T) {
	r := newRig(t, 2)
	for _, agent := range []string{"gw1", "gw2", "gw3"} {
		r.report(agent, Report(page, time.Minute, 1))
	}
	r.serves(`{instance="gw2"} 1`, "no gw3", `{reason="full"} 1`)

	var large strings.Builder
	for i := range 3000 {
		fmt.Fprintf(&large, "rfid_x{n=\"%0200d\"} 1\n", i)
	}
	r.report("gw1", compress([]string{header, large.String()}))
	r.report("gw2", compress([]string{header, large.String()}))
	r.serves(`rfid_x{instance="gw1"`, `no rfid_x{instance="gw2"`, `rfid_reader_up{instance="gw2"`, `{reason="full"} 2`)
}

func TestFourReadersFitFourKilobytes(t *testing.T) {
	set := metrics.New("v1.2.3", func() spool.Stats { return spool.Stats{} }, func() mqtt.Status { return mqtt.Status{} })
	for _, p := range protocols.All[:4] {
		reader := set.Reader("reader-"+p.Name, p.Name)
		reader.Identify(event.Device{Model: "Model of " + p.Name, Firmware: "1.2.3"})
		for antenna := range 4 {
			reader.TagRead(antenna)
			reader.Antenna(antenna, true)
		}
		set.Command("reader-"+p.Name, "get_info", "ok", time.Second)
	}
	check := func(lines ...string) {
		t.Helper()
		report, r := Report(set.Page(), time.Minute, 4), newRig(t, 1)
		if t.Log(len(report), "bytes"); len(report) > 4000 {
			t.Errorf("the report has %d bytes", len(report))
		}
		r.report("gw1", report)
		r.serves(lines...)
	}
	check("rfid_command_duration_seconds_bucket", "rfid_reader_up")
	for _, p := range protocols.All[:4] {
		for _, c := range p.Commands {
			set.Command("reader-"+p.Name, c.Name, "ok", rand.N(time.Second)+1)
		}
	}
	check("no rfid_command_duration_seconds", "rfid_reader_up")
}

func FuzzReport(f *testing.F) {
	f.Add(header + page)
	f.Fuzz(func(t *testing.T, text string) {
		r := newRig(t, 1)
		r.report("gw1", compress([]string{text}))
		for line := range strings.Lines(r.scrape()) {
			name, rest, _ := strings.Cut(line, "{")
			if !strings.Contains(name, "rfid_exporter_") && !strings.HasPrefix(rest, `instance="gw1"`) {
				t.Errorf("not the agent's own: %q", line)
			}
		}
	})
}

func TestTwoGatewaysWithOneIDInventNoReads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, now := newRig(t, 10), float64(time.Now().Unix())
		report := func(started float64, reads int) {
			time.Sleep(30 * time.Second)
			r.report("gw1", Report(fmt.Sprintf("process_start_time_seconds %f\nrfid_tag_reads_total %d\n", started, reads), time.Minute, 1))
		}
		const reads, duplicate = `rfid_tag_reads_total{instance="gw1"} `, `rfid_agent_duplicate{instance="gw1"} `
		report(now-900, 100)
		report(now-700, 5000)
		r.serves(reads+"100", duplicate+"0")
		for range 3 {
			report(now-900, 100)
			r.serves("no "+reads, duplicate+"1", `rfid_agent_up{instance="gw1"} 1`)
			report(now-700, 5000)
			r.serves("no "+reads, duplicate+"1")
		}
		for range 20 {
			report(now-700, 5000)
		}
		r.serves(reads+"5000", duplicate+"0")

		report(float64(time.Now().Unix()+20), 3)
		r.serves(reads+"3", duplicate+"0") // a restart is served at once
		report(1000, 4)
		report(1000, 5)
		r.serves(reads+"5", duplicate+"0") // and one with an unset clock after one more report
	})
}
