//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

const (
	webhookSecret = "whsec_c2VjcmV0LXNlY3JldC1zZWNyZXQtc2VjcmV0"
	webhookToken  = "t0ps3cret"
	hang          = -1 // in place of a status
)

// receiver is the far end of a site's webhook.
type receiver struct {
	status   atomic.Int64 // that it answers with
	requests atomic.Int64

	mu    sync.Mutex
	taken []json.RawMessage
}

func (s *site) withWebhook(status int64, keys ...string) *receiver {
	r := &receiver{}
	r.status.Store(status)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		body, err := io.ReadAll(request.Body)
		status := int(r.status.Load())
		r.requests.Add(1)
		switch {
		case err != nil:
		case status == hang:
			<-request.Context().Done()
		case status == http.StatusOK:
			r.mu.Lock()
			defer r.mu.Unlock()
			r.taken = append(r.taken, parse[[]json.RawMessage](s.t, body)...)
		default:
			http.Error(w, request.RequestURI+fmt.Sprint(request.Header), status)
		}
	}))
	s.t.Cleanup(server.Close)
	s.keys = append(append(s.keys, fmt.Sprintf("webhook.url = %q", server.URL+"/"+webhookToken), fmt.Sprintf("webhook.secret = %q", webhookSecret),
		fmt.Sprintf("webhook.headers = { Authorization = %q }", "Bearer "+webhookToken)), keys...)
	return r
}

// events returns those of a type, or all for "", without repeats.
func (r *receiver) events(t *testing.T, kind event.Type) (events []event.Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	seen := map[string]bool{}
	for _, text := range r.taken {
		if e := parse[event.Event](t, text); !seen[e.ID] && (kind == "" || e.Type == kind) {
			seen[e.ID], events = true, append(events, e)
		}
	}
	return events
}

func tagsOf(events []event.Event) (ids []string) {
	for _, e := range events {
		ids = append(ids, e.Tag.ID.String())
	}
	return ids
}

func wantNoWebhookSecret(t *testing.T, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if strings.Contains(text, webhookToken) || strings.Contains(text, webhookSecret[6:]) {
			t.Errorf("a secret is in:\n%s", tail(text))
		}
	}
}

func TestAWebhookAloneLosesNothing(t *testing.T) {
	s := newSite(t, "mqtt.enabled = false")
	hook := s.withWebhook(http.StatusOK)
	r := s.onTCP("rfe", `dedupe = "0s"`)
	var ids []string
	start := func() {
		s.start()
		s.agent.logs("reader online")
	}
	read := func(total int) {
		ids = append(ids, r.reportMany(50)...)
		s.metricIs(total, "rfid_tag_reads_total")
	}
	start()
	read(50)
	s.readiness(http.StatusOK, "ready")

	hook.status.Store(http.StatusServiceUnavailable)
	read(100)
	s.readiness(http.StatusServiceUnavailable, "answered 503")
	s.metricIs(1, "rfid_webhook_failing")
	_, overview := s.get("/overview.json")
	_, metrics := s.get("/metrics")
	if strings.Contains(metrics, "rfid_mqtt_") || s.metric("rfid_webhook_spool_events") < 50 {
		t.Errorf("the metrics are:\n%s", metrics)
	}
	s.onTCP("idblue")
	s.keys = append(s.keys, "webhook.batch = 7")
	s.reload()
	wantText(t, s.agent.logs("these keys need a restart").Keys, "webhook.batch")
	s.readers = s.readers[:1]
	s.agent.stop()
	wantNoWebhookSecret(t, s.agent.stderr.String(), overview, metrics)

	for _, end := range []func(*process){(*process).stop, (*process).kill} {
		hook.status.Store(hang)
		before := hook.requests.Load()
		start()
		read(50)
		s.agent.await("a request, and the last read on the disk", func() bool {
			return hook.requests.Load() > before && fileHas(s.dir+"/webhook/*.seg", ids[len(ids)-1])
		})
		end(s.agent)
	}

	hook.status.Store(http.StatusOK)
	start()
	read(50)
	s.agent.stop() // which waits for the last events
	if got := tagsOf(hook.events(t, event.TagRead)); !slices.Equal(got, ids) || hook.events(t, event.AgentGap) != nil {
		t.Errorf("got %d of %d reads, and the gaps %v", len(got), len(ids), hook.events(t, event.AgentGap))
	}
	if messages := s.all(); len(messages) > 0 {
		t.Errorf("the broker got %d messages", len(messages))
	}
}

// fileHas looks for text in the files that match a pattern.
func fileHas(pattern, text string) bool {
	return slices.ContainsFunc(orPanic(filepath.Glob(pattern)), func(name string) bool {
		data, _ := os.ReadFile(name) // it may just have been deleted
		return strings.Contains(string(data), text)
	})
}

func TestNeitherOutputHoldsUpTheOther(t *testing.T) {
	s := newSite(t, `spool.max_size = "64KiB"`)
	hook := s.withWebhook(http.StatusTemporaryRedirect, `webhook.types = ["tag.read"]`)
	r := s.onTCP("rfe", `dedupe = "0s"`)
	s.run()
	reads := 0
	for ; s.metric("rfid_webhook_events_dropped_total") == 0; reads += 20 { // few enough for the broker's spool to hold them all
		s.event("rfe", event.TagRead, r.reportMany(20)[19])
	}
	s.readiness(http.StatusServiceUnavailable, "a redirect is not followed")
	s.metricIs(0, "rfid_spool_events")
	s.none("", event.AgentGap, "")

	s.broker.Stop()
	hook.status.Store(http.StatusOK)
	last := r.reportMany(1)[0]
	s.agent.await("the last read", func() bool { return slices.Contains(tagsOf(hook.events(t, event.TagRead)), last) })
	s.metricIs(0, "rfid_webhook_spool_events")
	got, gaps, lost := hook.events(t, event.TagRead), hook.events(t, event.AgentGap), 0
	for _, e := range gaps {
		lost += e.Gap.Count
	}
	if len(got)+lost != reads+1 || len(got)+len(gaps) != len(hook.events(t, "")) {
		t.Errorf("of %d reads, %d came and %d are counted, among %d events", reads+1, len(got), lost, len(hook.events(t, "")))
	}
	s.metricIs(lost, "rfid_webhook_events_dropped_total", "reason=max_size")
	s.metricIs(len(got)+len(gaps), "rfid_webhook_events_published_total")

	s.agent.stop()
	s.keys = append(s.keys, "mqtt.enabled = false")
	s.start()
	s.agent.logs("events wait for an output that is off (turn it on to deliver them, or delete the folder)")
}

func TestAStoredScanIsErasedOnlyWhenEveryOutputHasItSafe(t *testing.T) {
	s := newSite(t)
	hook := s.withWebhook(http.StatusInternalServerError)
	must(t, os.WriteFile(filepath.Join(s.dir, "webhook"), nil, 0o600)) // so that its spool has only memory
	pen := s.onPTY("idblue")
	memory, stored := pen.Device.(scanMemory), pen.newID()
	memory.Store(testenv.Bytes(stored))
	s.start()
	atBroker := s.event("idblue", event.TagRead, stored)
	s.readiness(http.StatusServiceUnavailable, "webhook spool: ")
	before := hook.requests.Load()
	s.agent.await("more tries", func() bool { return hook.requests.Load() > before+2 })
	if len(memory.Released()) > 0 {
		t.Fatal("the scan was erased")
	}
	hook.status.Store(http.StatusOK)
	s.agent.await("the pen to release it", func() bool { return len(memory.Released()) == 1 })
	if got := hook.events(t, event.TagRead)[0]; string(got.AppendJSON(nil)) != string(atBroker.AppendJSON(nil)) {
		t.Errorf("the webhook got %s", got.AppendJSON(nil))
	}
}

func TestWithNoBrokerAStoredScanIsPostedWhateverTypesSays(t *testing.T) {
	s := newSite(t, "mqtt.enabled = false")
	hook := s.withWebhook(http.StatusOK, `webhook.types = ["tag.arrived"]`)
	pen := s.onPTY("idblue")
	stored := pen.newID()
	pen.Device.(scanMemory).Store(testenv.Bytes(stored))
	s.start()
	s.agent.await("the scan", func() bool { return slices.Equal(tagsOf(hook.events(t, "")), []string{stored}) })
}

func TestTheToolsWithAWebhookAndNoBroker(t *testing.T) {
	s := newSite(t, "mqtt.enabled = false")
	hook := s.withWebhook(http.StatusOK)
	file := s.config()
	check := start(t, "check", "-c", file).exits(0).stdout.String()
	wantText(t, check, "posts to http://127.0.0.1:", "no broker")
	wantText(t, start(t, "watch", "-c", file).exits(2).stderr.String(), "mqtt.enabled")

	for status, want := range map[int64]string{200: "ok    It took an empty array", 400: "warn  It refuses", 401: "FAIL  It would take no events"} {
		hook.status.Store(status)
		doctor := start(t, "doctor", "-c", file).exits(strings.Count(want, "FAIL"))
		wantText(t, doctor.stdout.String(), want)
		report := orPanic(os.ReadFile(orPanic(filepath.Glob(doctor.cmd.Dir + "/*doctor*"))[0]))
		if wantNoWebhookSecret(t, check, string(report)); strings.Contains(doctor.stdout.String(), "\nBroker") {
			t.Errorf("doctor said:\n%s", doctor.stdout.String())
		}
	}
	if hook.requests.Load() != 3 || len(hook.events(t, "")) > 0 {
		t.Errorf("%d requests, with %v", hook.requests.Load(), hook.events(t, ""))
	}
	s.start()
	wantText(t, start(t, "doctor", "-c", file).exits(1).stdout.String(), "An agent is running")
	s.keys = nil // the other output, in the same folder
	wantText(t, start(t, "run", "-c", s.config()).exits(1).stderr.String(), "another rfid-agent")
}

func TestTheStandardsOwnLibraryAcceptsTheSignature(t *testing.T) {
	example := orPanic(filepath.Abs(root + "/docs/examples/node"))
	if _, err := os.Stat(example + "/node_modules/standardwebhooks"); err != nil {
		testenv.Missing(t, "npm install in docs/examples/node")
	}
	s := newSite(t, "mqtt.enabled = false", `webhook.secret_file = "secret"`)
	node := launch(t, []string{"WEBHOOK_SECRET=" + webhookSecret}, testenv.Program(t, "node"), example+"/webhook.mjs", "0")
	s.keys = append(s.keys, fmt.Sprintf(`webhook.url = "http://127.0.0.1:%s"`, node.prints(`port (\d+)\n`)[1]))
	setSecret := func(secret string) { must(t, os.WriteFile(filepath.Join(s.dir, "secret"), []byte(secret+"\n"), 0o600)) }
	setSecret(strings.Replace(webhookSecret, "c2Vj", "AAAA", 1))
	tag := s.onTCP("rfe", `labels = { site = "Zürich" }`).show()
	s.start()
	s.readiness(http.StatusServiceUnavailable, "401")
	setSecret(webhookSecret)
	node.prints("tag.read " + idOf(tag) + " Zürich")
}
