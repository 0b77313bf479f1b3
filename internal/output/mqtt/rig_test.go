package mqtt

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/delivery"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/spool"
	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/topics"
)

const gapTopic = topics.Events

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A rig is an output on a real spool, with a record of what it was given and what it said.
type rig struct {
	*Output
	batch     int
	t         testing.TB
	spool     *spool.Spool
	stop      func()
	topics    []string // by event id
	perTopic  bool     // order is expected only within each topic
	published atomic.Int64

	mu      sync.Mutex
	logged  bytes.Buffer
	inbound []Message
}

// settings are those of an output and of its delivery.
type settings struct {
	Options
	Batch, MaxRate, MaxEventRate, MaxByteRate int
	BatchWait                                 time.Duration
	Gzip                                      bool
}

func options(url string) settings {
	return settings{Options: Options{
		URL: url, ClientID: "gw1", QoS: 1, Retain: true,
		Session: output.Session{Will: Message{Topic: "status", Payload: []byte("offline"), Retained: true}, Commands: []string{"cmd/#"}},
	}}
}

func newRig(t testing.TB, o settings) *rig {
	t.Helper()
	r := &rig{t: t, batch: o.Batch}
	o.Log = slog.New(slog.NewTextHandler(r, nil))
	o.OnMessage = func(m Message) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.inbound = append(r.inbound, m)
	}
	var gaps atomic.Int64
	var err error
	r.spool, err = spool.Open(spool.Options{
		Dir: t.TempDir(), MaxSize: 1 << 30, SyncInterval: time.Hour, Log: o.Log,
		Gap: func(g event.Gap) (output.Stream, []byte) {
			return gapTopic, fmt.Appendf(nil, `{"id":%d,"lost":%d}`, -gaps.Add(1), g.Count)
		},
	})
	must(t, err)
	t.Cleanup(func() {
		r.spool.Close()
		if t.Failed() {
			t.Logf("status %+v, log:\n%s", r.Status(), r.logText())
		}
	})
	r.Output = New(o.Options, delivery.New(r.spool, delivery.Options{
		Name: "mqtt", Route: func(s output.Stream) output.Route { return output.PlainRoute(string(s), o.Batch > 1) },
		Batch: o.Batch, BatchWait: o.BatchWait, Gzip: o.Gzip, MaxRate: o.MaxRate, MaxEventRate: o.MaxEventRate, MaxByteRate: o.MaxByteRate,
		OnDelivered: func(events int, _ time.Duration) { r.published.Add(int64(events)) }, Log: o.Log,
	}))
	return r
}

func (r *rig) start() *rig {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { r.Run(ctx) })
	r.stop = func() {
		cancel()
		running.Wait()
	}
	r.t.Cleanup(r.stop)
	return r
}

func (r *rig) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.logged.Write(p)
}

func (r *rig) logText() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.logged.String()
}

func (r *rig) received() []Message {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.inbound)
}

// add spools n events, which take turns among the topics ev/0, ev/1, ...
func (r *rig) add(n, topics int) {
	for i := range n {
		r.addOne(fmt.Sprint("ev/", i%topics), 0)
	}
}

func (r *rig) addOne(topic string, padding int) (id int) {
	id = len(r.topics)
	r.topics = append(r.topics, topic)
	r.spool.Append(output.Stream(topic), fmt.Appendf(nil, `{"id":%d,"pad":"%*s"}`, id, padding, ""))
	return id
}

func (r *rig) awaitConnected() {
	r.t.Helper()
	testenv.Eventually(r.t, "a connection", func() bool { return r.Status().Connected })
}

func (r *rig) awaitLog(text string) {
	r.t.Helper()
	testenv.Eventually(r.t, "the log to say "+text, func() bool { return strings.Contains(r.logText(), text) })
}

func (r *rig) awaitProblem(text string) {
	r.t.Helper()
	testenv.Eventually(r.t, "the problem "+text, func() bool { return strings.Contains(r.Status().Problem, text) })
	r.awaitLog(text)
}

// awaitAll waits for every event but those set aside, and for the spool to empty. First deliveries
// must be in order: overall, or within each topic when batched. It returns the size of each message.
func (r *rig) awaitAll(s *brokertest.Subscriber, setAside ...int) (sizes []int) {
	r.t.Helper()
	seen, latest := map[int]bool{}, map[string]int{}
	s.Await("every event", func(m brokertest.Message) bool {
		if !strings.HasPrefix(m.Topic, "ev/") {
			return false
		}
		payload, stream := m.Payload, m.Topic
		if r.batch <= 1 {
			payload = fmt.Appendf(nil, "[%s]", payload)
		}
		if r.batch <= 1 && !r.perTopic {
			stream = ""
		}
		var events []struct{ ID int }
		must(r.t, json.Unmarshal(payload, &events))
		sizes = append(sizes, len(events))
		for _, e := range events {
			if seen[e.ID] {
				continue
			}
			if e.ID < latest[stream] || m.Topic != r.topics[e.ID] || slices.Contains(setAside, e.ID) {
				r.t.Fatalf("event %d came on %s after %d", e.ID, m.Topic, latest[stream])
			}
			seen[e.ID], latest[stream] = true, e.ID
		}
		return len(seen) == len(r.topics)-len(setAside)
	})
	testenv.Eventually(r.t, "an empty spool", func() bool { return r.spool.Stats().Events == 0 })
	return sizes
}

func awaitMessage(s *brokertest.Subscriber, topic, payload string) brokertest.Message {
	return s.Await(payload+" on "+topic, func(m brokertest.Message) bool { return m.Topic == topic && string(m.Payload) == payload })
}

// mosquitto starts a broker, and a subscriber to everything.
func mosquitto(t testing.TB, config ...string) (*brokertest.Server, *brokertest.Subscriber) {
	t.Helper()
	server := brokertest.Mosquitto(t, config...)
	return server, brokertest.Subscribe(t, server.OpenAddr, "#")
}

// bothVersions runs a test for each version of MQTT, with options that lack only the URL.
func bothVersions(t *testing.T, test func(*testing.T, settings)) {
	t.Parallel()
	for _, version := range []string{version5, version311} {
		t.Run(version, func(t *testing.T) {
			t.Parallel()
			o := options("")
			o.Version = version
			test(t, o)
		})
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// retain sets a retained state, or with nil clears it.
func (r *rig) retain(topic string, payload []byte) {
	if m := (Message{Topic: topic, Payload: payload, Retained: true}); payload == nil {
		r.EndState(topic, m)
	} else {
		r.SetState(topic, m)
	}
}

// loseOne makes the spool owe a gap event, by giving it an event that is too large for it.
func (r *rig) loseOne() { r.spool.Append("ev/huge", tooLargeForTheSpool) }

var tooLargeForTheSpool = make([]byte, 16<<20)
