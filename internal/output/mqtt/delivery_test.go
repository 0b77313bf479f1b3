package mqtt

import (
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/broker"
	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

func TestEmbeddedBroker(t *testing.T) {
	bothVersions(t, func(t *testing.T, o settings) {
		b, err := broker.Start("127.0.0.1:0")
		must(t, err)
		t.Cleanup(func() { b.Close() })
		s := brokertest.Subscribe(t, b.Addr(), "#")
		o.URL = "tcp://" + b.Addr()
		r := newRig(t, o).start()
		r.add(200, 3)
		r.awaitAll(s)
		if got, want := r.Status(), (Status{Connected: true, Version: o.Version}); !reflect.DeepEqual(got, want) || r.published.Load() != 200 {
			t.Errorf("status %+v after %d events, want %+v after 200", got, r.published.Load(), want)
		}
	})
}

func TestBrokerDownAtStartAndRestarted(t *testing.T) {
	bothVersions(t, func(t *testing.T, o settings) {
		server, s := mosquitto(t)
		server.Stop()
		o.URL = server.URL()
		r := newRig(t, o).start()
		r.add(3000, 3)
		r.awaitProblem("cannot reach the broker")
		server.Start()
		testenv.Eventually(t, "the first events", func() bool { return r.published.Load() > 0 })
		server.Restart()
		r.add(1000, 3)
		r.awaitAll(s)
		if n := r.Status().Reconnects; n < 1 {
			t.Errorf("%d reconnects", n)
		}
		s.Publish("cmd/beep", "", false)
		testenv.Eventually(t, "a command on the new connection", func() bool { return len(r.received()) == 1 })
	})
}

func TestSilentLink(t *testing.T) {
	for name, busy := range map[string]bool{"idle": false, "busy": true} {
		t.Run(name, func(t *testing.T) {
			bothVersions(t, func(t *testing.T, o settings) {
				server, s := mosquitto(t)
				proxy := brokertest.NewProxy(t, server.Addr)
				o.URL, o.KeepAlive = proxy.URL(), time.Second
				r := newRig(t, o).start()
				r.add(100, 2)
				r.awaitAll(s)
				proxy.Swallow(true)
				if busy {
					r.add(500, 2)
					r.Send(Message{Topic: "reply", Payload: []byte("late")})
				}
				r.awaitProblem("the link is silent")
				proxy.Swallow(false)
				r.add(100, 2)
				r.awaitAll(s)
				if busy {
					awaitMessage(s, "reply", "late")
				}
			})
		})
	}
}

// The cuts come first and last, so that one connection in between runs out of packet ids.
func TestManyPublishesWithCuts(t *testing.T) {
	t.Parallel()
	server, s := mosquitto(t)
	proxy := brokertest.NewProxy(t, server.Addr)
	r := newRig(t, options(proxy.URL()))
	r.add(71_000, 3)
	r.start()
	for at := int64(500); at <= 69_500; at += 1000 {
		testenv.Eventually(t, "progress", func() bool { return r.published.Load() >= at })
		if at <= 2500 || at == 69_500 {
			proxy.Cut()
		}
	}
	r.awaitAll(s)
}

func TestCutsWhileBatching(t *testing.T) {
	bothVersions(t, func(t *testing.T, o settings) {
		server, s := mosquitto(t)
		proxy := brokertest.NewProxy(t, server.Addr)
		o.URL, o.Batch, o.MaxRate = proxy.URL(), 7, 2000
		r := newRig(t, o)
		r.addOne("ev/quiet", 0) // holds the spool's cursor back to the end
		r.add(10_000, 30)
		r.start()
		for _, at := range []int64{1000, 3000, 5000, 7000} {
			testenv.Eventually(t, "progress", func() bool { return r.published.Load() >= at })
			proxy.Cut()
		}
		r.awaitAll(s)
		if n := r.published.Load(); n != 10_001 {
			t.Errorf("%d events were acknowledged, want each of 10001 once", n)
		}
	})
}

func TestBacklogFillsBatchesWithoutWaiting(t *testing.T) {
	t.Parallel()
	server, s := mosquitto(t)
	o := options(server.URL())
	o.Batch, o.BatchWait = 20, time.Hour
	r := newRig(t, o)
	r.add(250*40, 250)
	if sizes := r.start().awaitAll(s); slices.Min(sizes) != 20 || len(sizes) != 500 {
		t.Errorf("%d batches, the smallest of %d", len(sizes), slices.Min(sizes))
	}
}

func TestBatchesKeepWithinThePayloadLimit(t *testing.T) {
	for name, c := range map[string]struct {
		config, version string
		maxPayload      int
	}{
		"stated by the broker": {config: "max_packet_size 1000"},
		"found by refusal":     {config: "message_size_limit 1000"},
		"configured":           {config: "max_packet_size 1000", version: version311, maxPayload: 950},
	} {
		for mode, batch := range map[string]int{"single": 1, "batched": 100} {
			t.Run(name+"/"+mode, func(t *testing.T) {
				t.Parallel()
				server, s := mosquitto(t, c.config)
				o := options(server.URL())
				o.Version, o.MaxPayload, o.Batch = c.version, c.maxPayload, batch
				r := newRig(t, o)
				r.add(205, 1)
				huge := r.addOne("ev/0", 2000)
				r.add(200, 1)
				if sizes := r.start().awaitAll(s, huge); batch > 1 && slices.Max(sizes) < 10 {
					t.Errorf("batches of at most %d", slices.Max(sizes))
				}
				if n := r.spool.Stats().Dropped["rejected"]; n != 1 {
					t.Errorf("%d events were set aside", n)
				}
				r.awaitLog("never be taken: the broker refuses ev/0: message too large")
			})
		}
	}
}

// Some builds of Mosquitto hang up after each refusal.
func TestRefusedEventsAreHeldInOrder(t *testing.T) {
	t.Parallel()
	const allowed = "topic readwrite status\ntopic readwrite reply\ntopic readwrite cmd/#\ntopic write ev/0\n"
	acl := brokertest.File(t, allowed)
	server, s := mosquitto(t, "acl_file "+acl)
	r := newRig(t, options(server.URL()))
	r.perTopic = true
	r.retain("forbidden/status", []byte("no"))
	r.add(300, 2)
	r.start().awaitProblem("holding events, because the broker refuses ev/1: not authorized")

	r.Send(Message{Topic: "forbidden", Payload: []byte("no")})
	r.Send(Message{Topic: "reply", Payload: []byte("yes")})
	r.retain("status", []byte("holding"))
	awaitMessage(s, "reply", "yes")
	awaitMessage(s, "status", "holding")
	r.awaitLog("refuses forbidden:")
	r.awaitLog("refuses forbidden/status:")
	if n := r.spool.Stats().Events; n < 150 {
		t.Errorf("the spool holds %d events, want the 150 of ev/1", n)
	}
	testenv.Eventually(t, "the events of ev/0", func() bool { return r.published.Load() == 150 })

	must(t, os.WriteFile(acl, []byte(allowed+"topic write ev/1\ntopic write forbidden/status\n"), 0o600))
	server.Reload()
	r.awaitAll(s)
	awaitMessage(s, "forbidden/status", "no")
	r.awaitConnected()
	if r.Status().Problem != "" || strings.Count(r.logText(), "holding events") != 1 {
		t.Error("want the problem logged once, and gone")
	}
}

func TestBrokerWithoutRetainOrQoS1(t *testing.T) {
	t.Parallel()
	server := brokertest.Mosquitto(t, "retain_available false", "max_qos 0")
	s := brokertest.Subscribe(t, server.OpenAddr, "#")
	r := newRig(t, options(server.URL()))
	r.retain("status", []byte("online"))
	r.add(100, 2)
	r.start().awaitAll(s)
	awaitMessage(s, "status", "online")
	r.awaitLog("only QoS 0")
}

func TestQoS0(t *testing.T) {
	bothVersions(t, func(t *testing.T, o settings) {
		server, s := mosquitto(t, "log_type all")
		o.URL, o.QoS = server.URL(), 0
		r := newRig(t, o)
		r.retain("status", []byte("online"))
		r.add(500, 2)
		r.start().awaitAll(s)
		testenv.Eventually(t, "the broker to log each event at QoS 0, and the status at QoS 1", func() bool {
			log := server.Log()
			return strings.Count(log, "PUBLISH from gw1 (d0, q0,") == 500 && strings.Count(log, "PUBLISH from gw1 (d0, q1,") == 1
		})
	})
}

func TestReplyOvertakesABacklog(t *testing.T) {
	t.Parallel()
	server, s := mosquitto(t)
	o := options(server.URL())
	o.MaxRate = 20
	r := newRig(t, o)
	r.add(5000, 1) // four minutes' worth
	r.start().awaitConnected()
	r.Send(Message{Topic: "reply", Payload: []byte("first")})
	awaitMessage(s, "reply", "first")
	r.stop()
	awaitMessage(s, "status", "offline")
	if n := r.published.Load(); n == 0 || n > 2500 {
		t.Errorf("%d events were published", n)
	}
}

func TestNATS(t *testing.T) {
	t.Parallel()
	server := brokertest.NATS(t)
	s := brokertest.Subscribe(t, server.Addr, "ev/#")
	proxy := brokertest.NewProxy(t, server.Addr)
	r := newRig(t, options(proxy.URL())).start()
	r.retain("status", []byte("online"))
	r.add(500, 1)
	testenv.Eventually(t, "progress", func() bool { return r.published.Load() >= 100 })
	proxy.Cut()
	r.add(100, 1)
	r.awaitAll(s)
	if v := r.Status().Version; v != version311 {
		t.Errorf("version %q", v)
	}
	s.Publish("cmd/beep", "", false)
	testenv.Eventually(t, "the command", func() bool { return len(r.received()) == 1 })

	o := options(server.URL())
	o.Version = version5
	newRig(t, o).start().awaitProblem("MQTT version not supported")
}

// On 3.1.1 these brokers would acknowledge the forbidden events, and discard them.
func TestHeldEventsOutlastAFailover(t *testing.T) {
	t.Parallel()
	const allowed = "topic readwrite status\ntopic read cmd/#\n"
	acl := brokertest.File(t, allowed)
	nodes := []*brokertest.Server{brokertest.Mosquitto(t, "acl_file "+acl), brokertest.Mosquitto(t, "acl_file "+acl)}
	r := newRig(t, options(brokertest.HAProxy(t, nodes[0].OpenAddr, nodes[0].Addr, nodes[1].Addr).URL()))
	s := brokertest.Subscribe(t, nodes[1].OpenAddr, "#")
	r.add(101, 1)
	r.start().awaitProblem("holding events")
	nodes[0].Stop()
	before := r.Status().Reconnects
	nodes[1].Restart()
	testenv.Eventually(t, "a new connection", func() bool { return r.Status().Reconnects > before })
	must(t, os.WriteFile(acl, []byte(allowed+"topic write ev/0\n"), 0o600))
	nodes[1].Reload()
	if r.awaitAll(s); r.Status().Version != version5 {
		t.Error("it was downgraded")
	}
}
