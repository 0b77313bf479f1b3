//go:build linux

package e2e

import (
	"cmp"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
	"github.com/rfid-agent/rfid-agent/readers"
)

// newStrictSite has the agent log in to a Mosquitto with an ACL, whose file it returns. Debian's build hangs up after a refusal.
func newStrictSite(t *testing.T, acl string, keys ...string) (s *site, aclFile string) {
	t.Helper()
	t.Parallel()
	aclFile = brokertest.File(t, acl)
	return newSiteOn(t, brokertest.Mosquitto(t, "acl_file "+aclFile), append(keys, `mqtt.username = "gw"`)...), aclFile
}

// readiness waits for /readyz to have a status and to say something.
func (s *site) readiness(want int, text string) {
	s.t.Helper()
	s.agent.await(fmt.Sprint("/readyz to be ", want, " and to say ", text), func() bool {
		status, body := s.get("/readyz")
		return status == want && strings.Contains(body, text)
	})
}

func TestForbiddenDiscoveryDoesNotHoldUpReads(t *testing.T) {
	t.Parallel()
	for _, version := range []string{"5", "3.1.1"} {
		t.Run(version, func(t *testing.T) {
			s, _ := newStrictSite(t, brokertest.DocumentedACL(t), "home_assistant.discovery = true", fmt.Sprintf("mqtt.version = %q", version))
			dock := s.onPTY("rfe", everyRead...)
			s.run()
			s.wantReads(dock.reportMany(40))
			if version == "3.1.1" && s.metric("rfid_mqtt_reconnects_total") == 0 {
				return // this build acknowledges and discards, so there is no refusal to name
			}
			const topic = "homeassistant/tag/rfid-agent-gw/rfe/config"
			s.readiness(http.StatusOK, topic)
			s.metricIs(2, "rfid_mqtt_refused")
			_, page := s.get("/overview.json")
			wantText(t, page, topic)
			wantText(t, s.agent.stderr.String(), "the broker refuses "+topic)
		})
	}
}

func TestForbiddenReadsWaitAndTheAgentIsNotReady(t *testing.T) {
	acl := brokertest.DocumentedACL(t)
	s, aclFile := newStrictSite(t, strings.Replace(acl, "rfid/%u/+/+\n", "rfid/%u/+/status\npattern write rfid/%u/+/events\n", 1), "mqtt.catalog = false")
	dock := s.onPTY("rfe", everyRead...)
	s.run()
	ids := dock.reportMany(100)
	s.readiness(http.StatusServiceUnavailable, "refuses rfid/gw/rfe/tags: not authorized")
	s.metricIs(1, "rfid_mqtt_holding")
	s.metricIs(len(ids), "rfid_tag_reads_total")
	s.agent.stop() // and they outlast a restart
	s.run()
	must(t, os.WriteFile(aclFile, []byte(acl), 0o600))
	s.broker.Reload()
	s.wantReads(append(ids, dock.reportMany(10)...))
	s.readiness(http.StatusOK, "")
	s.none("", event.AgentGap, "")
}

func TestForbiddenGapWaitsAndKeepsItsCount(t *testing.T) {
	acl := brokertest.DocumentedACL(t)
	s, aclFile := newStrictSite(t, strings.Replace(acl, "pattern write rfid/%u/events\n", "", 1), `spool.max_size = "64KiB"`, "mqtt.batch = 100")
	dock := s.onPTY("rfe", everyRead...)
	s.broker.Stop()
	s.start()
	s.metricIs(1, "rfid_reader_up")
	for reads := 500; s.metric("rfid_events_dropped_total", "reason=max_size") <= 0; reads += 500 {
		dock.reportMany(500)
		s.metricIs(reads, "rfid_tag_reads_total")
	}
	s.broker.Start()
	s.readiness(http.StatusOK, "holding gap events, because the broker refuses rfid/gw/events")
	_, accepted := splitID(s.event("rfe", event.TagRead, dock.reportMany(1)[0]))
	s.none("", event.AgentGap, "")

	must(t, os.WriteFile(aclFile, []byte(acl), 0o600))
	s.broker.Reload()
	s.agent.stop() // which spares the test the wait for the next try
	s.run()
	s.agent.await("each event to have come, or to be counted in a gap", func() bool {
		accounted, run := 0, ""
		for _, e := range s.distinct() {
			if thisRun, counter := splitID(e); e.Type == event.AgentGap {
				accounted += e.Gap.Count
			} else if run = cmp.Or(run, thisRun); run == thisRun && counter <= accepted {
				accounted++
			}
		}
		return accounted == accepted
	})
}

func TestCompressedBatchesReachWatch(t *testing.T) {
	s := newSite(t, "mqtt.batch = 100", `mqtt.compress = "gzip"`)
	dock := s.onPTY("rfe", everyRead...)
	s.run()
	watch := start(t, "watch", "--url", s.url)
	watch.prints("TIME")
	ids := dock.reportMany(150)
	s.wantReads(ids)
	watch.prints(ids[len(ids)-1])
	for _, m := range s.client.Messages() {
		if strings.HasSuffix(m.Topic, "/tags") && !isGzip(m.Payload) {
			t.Errorf("not compressed: %s", m.Payload)
		}
	}

	for key, want := range map[string]string{
		`mqtt.compress = "gzip"`: "needs mqtt.batch above 1", `mqtt.proxy = "https://proxy"`: "use http or socks5", `mqtt.max_byte_rate = "1B"`: "at least",
	} {
		s.keys = []string{key}
		wantText(t, start(t, "check", "-c", s.config()).exits(2).stderr.String(), want)
	}
}

func TestCommandDoesNotRunAfterSendHasGivenUp(t *testing.T) {
	t.Parallel()
	for _, version := range []string{"5", "3.1.1"} {
		t.Run(version, func(t *testing.T) {
			s := newSite(t, fmt.Sprintf("mqtt.version = %q", version))
			proxy := brokertest.NewProxy(t, s.broker.Addr)
			s.url = proxy.URL()
			dock := s.onPTY("rfe")
			s.run()
			s.do("rfe", "get_info", "")
			proxy.Stall(true)
			later := s.now()
			gaveUp := start(t, "send", "--url", s.broker.URL(), "--agent", "gw", "--timeout", "4s", "rfe", "stop_inventory").exits(1)
			wantText(t, gaveUp.stderr.String(), "no reply")
			proxy.Stall(false)
			reply := later.await("the reply", func(m message) bool { return m.Topic == s.topic("rfe/reply") })
			wantRefusal(t, parse[envelope.Reply](t, reply.Payload), readers.Expired)
			if s.do("rfe", "get_info", ""); !dock.Scanning() {
				t.Error("it ran")
			}
		})
	}
}

// The test plays an agent whose clock is a day ahead, in the words that the real one has just used.
func TestSendAllowsForAClockThatIsAhead(t *testing.T) {
	s := newSite(t)
	s.onPTY("rfe")
	s.run()
	s.client.Publish(s.topic("rfe/cmd/get_info"), `{"id":"old","expires":"2001-01-01T00:00:00Z"}`, false)
	refusal := s.reply("old")
	s.agent.stop()

	later, ahead := s.now(), time.Now().Add(24*time.Hour).UTC()
	refusal.Error.Message = regexp.MustCompile(`\d{4}-\S+`).ReplaceAllString(refusal.Error.Message, ahead.Format(time.RFC3339))
	send := start(t, "send", "--url", s.url, "--agent", "gw", "rfe", "get_info")
	var request envelope.Request
	for _, reply := range []envelope.Reply{refusal, envelope.NewReply("", "get_info", struct{}{}, nil)} {
		request = parse[envelope.Request](t, later.await("a new try", func(m message) bool {
			return m.Topic == s.topic("rfe/cmd/get_info") && parse[envelope.Request](t, m.Payload).ID != request.ID
		}).Payload)
		later, reply.ID = s.now(), request.ID
		s.client.Publish(s.topic("rfe/reply"), string(envelope.JSON(reply)), false)
	}
	send.exits(0)
	if left := request.Expires.Sub(ahead); left <= 0 || left > time.Minute {
		t.Errorf("the second try expires %v after the agent's time", left)
	}
}
