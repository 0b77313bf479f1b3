//go:build linux

package e2e

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
)

// everyRead makes each report of an RFE reader exactly one event.
var everyRead = []string{`dedupe = "0s"`, `depart_after = "0s"`}

// wantReads waits for the last of these reads, and checks that all came, in order, each under one id.
func (f feed) wantReads(ids []string) {
	f.t.Helper()
	f.event("", event.TagRead, ids[len(ids)-1])
	var got []string
	for _, e := range f.distinct() {
		if e.Type == event.TagRead {
			got = append(got, e.Tag.ID.String())
		}
	}
	if !slices.Equal(got, ids) {
		f.t.Errorf("got %d reads, want %d in their order", len(got), len(ids))
	}
}

func TestBrokerDownAtStartAndRestarted(t *testing.T) {
	s := newSite(t)
	dock := s.onTCP("rfe", everyRead...)
	s.broker.Stop()
	var ids []string
	for range 2 { // the first run's events wait for the second
		s.start()
		s.metricIs(1, "rfid_reader_up")
		ids = append(ids, dock.reportMany(200)...)
		s.metricIs(200, "rfid_tag_reads_total")
		if backlog := s.metric("rfid_spool_events"); backlog < float64(len(ids)) {
			t.Errorf("the spool has %v events", backlog)
		}
		if len(ids) == 200 {
			s.agent.stop()
		}
	}
	s.broker.Start()
	s.wantReads(ids)

	for range 2 {
		ids = append(ids, dock.reportMany(300)...)
		s.event("rfe", event.TagRead, ids[len(ids)-300]) // the rest is under way
		s.broker.Restart()
	}
	s.wantReads(append(ids, dock.reportMany(1)...))
	s.wantUnbroken()
	s.metricIs(0, "rfid_spool_events")
}

func TestLinkThatSwallowsBytes(t *testing.T) {
	s := newSite(t, `mqtt.keep_alive = "2s"`)
	proxy := brokertest.NewProxy(t, s.broker.Addr)
	s.url = proxy.URL()
	dock := s.onPTY("rfe", everyRead...)
	s.run()
	ids := dock.reportMany(100)
	s.wantReads(ids)

	proxy.Swallow(true)
	ids = append(ids, dock.reportMany(200)...)
	s.metricIs(0, "rfid_mqtt_connected")
	if proxy.Swallowed() == 0 {
		t.Error("nothing was swallowed")
	}
	proxy.Swallow(false)
	s.wantReads(append(ids, dock.reportMany(100)...))
	s.wantUnbroken()
}

func TestFullSpoolCountsItsGapExactly(t *testing.T) {
	const reads = 1500
	s := newSite(t, `spool.max_size = "64KiB"`)
	dock := s.onPTY("rfe", everyRead...)
	s.broker.Stop()
	s.start()
	s.metricIs(1, "rfid_reader_up")
	ids := dock.reportMany(reads)
	s.metricIs(reads, "rfid_tag_reads_total")
	s.agent.await("the writer to catch up", func() bool { return s.metric("rfid_spool_bytes") <= 64<<10 })
	s.broker.Start()
	_, accepted := splitID(s.event("rfe", event.TagRead, ids[reads-1]))
	s.event("", event.AgentGap, "")
	s.metricIs(0, "rfid_spool_events")
	dropped := s.metric("rfid_events_dropped_total", "reason=max_size")
	s.reads(dock)

	var lost int
	var kept []int
	for _, e := range s.distinct() {
		if _, counter := splitID(e); e.Type == event.AgentGap {
			if lost += e.Gap.Count; e.Gap.Reason != "max_size" || e.Gap.First.IsZero() || e.Gap.Last.Before(e.Gap.First.Time) {
				t.Errorf("got %s", e.AppendJSON(nil))
			}
		} else if counter <= accepted {
			kept = append(kept, counter)
		}
	}
	if lost+len(kept) != accepted || kept[0] != lost+1 || !slices.IsSorted(kept) || dropped != float64(lost) {
		t.Errorf("of %d events, %d came, from number %d on; the gaps count %d, and the metric %v", accepted, len(kept), kept[0], lost, dropped)
	}
}

func TestSecondAgentOnOneFolderIsRefused(t *testing.T) {
	s := newSite(t)
	dock := s.onTCP("rfe")
	s.run()
	wantText(t, start(t, "run", "-c", s.config()).exits(1).stderr.String(), s.dir, "agent")
	s.reads(dock)
	s.none("rfe", event.ReaderOffline, "")
	s.metricIs(0, "rfid_mqtt_reconnects_total")
}

func TestPasswordInTheURLIsNeverShown(t *testing.T) {
	t.Parallel()
	const secret = "Sesame"
	s := newSiteOn(t, brokertest.Mosquitto(t, brokertest.Login(t, "gw", secret+"@1")), `log.level = "debug"`)
	s.onTCP("rfe")
	var shown string
	look := func() {
		for _, path := range []string{"/readyz", "/overview.json", "/metrics"} {
			_, body := s.get(path)
			shown += body
		}
		s.agent.stop()
		shown += s.agent.stderr.String()
	}
	tool := func(status int, args ...string) {
		p := start(t, args...).exits(status)
		shown += p.stdout.String() + p.stderr.String()
	}

	s.url = "mqtt://gw:" + secret + "-wrong@" + s.broker.Addr
	s.start()
	s.agent.await("the refusal to be named", func() bool { return strings.Contains(s.agent.stderr.String(), "password") })
	look()
	tool(1, "watch", "--url", s.url)

	s.url = "mqtt://gw:" + secret + "%401@" + s.broker.Addr
	s.run()
	tool(0, "check", "-c", s.config())
	tool(0, "send", "-c", s.config(), "rfe", "get_info")
	s.url = "mqtt://gw:" + secret + "-new@" + s.broker.Addr
	s.reload()
	look()

	s.url = "mqtt://gw:" + secret + "%zz@" + s.broker.Addr
	tool(2, "check", "-c", s.config())
	for line := range strings.Lines(shown) {
		if strings.Contains(line, secret) {
			t.Error(line)
		}
	}
}

func TestMQTT311OnNATS(t *testing.T) {
	t.Parallel()
	s := newSiteOn(t, brokertest.NATS(t))
	dock := s.onPTY("rfe", everyRead...)
	s.run()
	if version := s.agent.logs("connected to the broker").Version; version != "3.1.1" {
		t.Errorf("connected with %s", version)
	}
	s.wantReads(dock.reportMany(300))
	s.wantUnbroken()
	target := `"tag":"` + idOf(dock.show()) + `",`
	s.do("rfe", "write_tag", target+`"data":"CAFE"`)
	wantText(t, string(s.do("rfe", "read_tag", target+`"length":2`)), "CAFE")
	wantText(t, start(t, "send", "--url", s.url, "rfe", "get_info").exits(0).stdout.String(), `"ok":true`)
	s.agent.stop()
	s.status("", envelope.Offline)
}

func TestBatches(t *testing.T) {
	const most = 25
	s := newSite(t, fmt.Sprint("mqtt.batch = ", most))
	dock := s.onPTY("rfe", everyRead...)
	s.broker.Stop() // so that there is a backlog, however slow the machine
	s.start()
	s.metricIs(1, "rfid_reader_up")
	ids := dock.reportMany(10*most + 1)
	s.metricIs(len(ids), "rfid_tag_reads_total")
	s.broker.Start()
	s.wantReads(ids)
	s.wantReads(append(ids, dock.reportMany(1)...)) // one alone does not wait for ever
	largest := 0
	for _, m := range s.all() {
		if largest = max(largest, len(m.events)); m.events != nil && !bytes.HasPrefix(m.Payload, []byte("[")) {
			t.Errorf("not an array: %s", m.Payload)
		}
	}
	if largest != most {
		t.Errorf("the largest batch has %d events", largest)
	}
}
