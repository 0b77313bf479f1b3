//go:build linux

package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
)

// brokerVariable tells a second run of these tests what to use in place of one Mosquitto:
// "pair", or the addresses of RabbitMQ's virtual hosts.
const brokerVariable = "RFID_AGENT_E2E_BROKER"

var virtualHostsTaken atomic.Int64

// usualBroker also returns the environment that an agent needs for it.
func usualBroker(t *testing.T) (*brokertest.Server, []string) {
	t.Helper()
	switch other := os.Getenv(brokerVariable); other {
	case "":
		return brokertest.Mosquitto(t), nil
	case "pair":
		return brokertest.Pair(t), nil
	default:
		n := virtualHostsTaken.Add(1)
		address := strings.Fields(other)[n-1]
		// A test can stop its balancer without disturbing the others. Client ids must differ even between virtual hosts.
		return brokertest.HAProxy(t, address, address), []string{fmt.Sprint("RFID_AGENT_MQTT__CLIENT_ID=gw-", n)}
	}
}

// runAgain runs a few of the tests on another broker, or with RFID_AGENT_ALL_BROKERS set all but those to skip.
func runAgain(t *testing.T, broker func(tests int) string, skip ...string) {
	if os.Getenv(brokerVariable) != "" {
		t.Skip("this is the second run")
	}
	t.Parallel()
	run, tests := "TestTheMainJobOverALinkThatKeepsDropping|TestBrokerDownAtStartAndRestarted|TestRepeatedIDRunsOnce", 3
	if os.Getenv("RFID_AGENT_ALL_BROKERS") != "" {
		run, tests = "", 150
	}
	again := exec.CommandContext(t.Context(), os.Args[0], "-test.run="+run, "-test.skip="+strings.Join(skip, "|"))
	again.Env = append(os.Environ(), brokerVariable+"="+broker(tests))
	if out, err := again.CombinedOutput(); err != nil {
		t.Errorf("%v:\n%s", err, out)
	}
}

func TestOnTwoMosquittosBehindHAProxy(t *testing.T) {
	runAgain(t, func(int) string { return "pair" })
}

func TestOnRabbitMQ(t *testing.T) {
	runAgain(t, func(tests int) string { return strings.Join(brokertest.RabbitMQ(t, tests), " ") },
		// These need MQTT 5, which came with RabbitMQ 3.13.
		"TestExpiredCommandNeverRuns", "TestResponseTopicAndCorrelation", "TestDoctorWritesAReport", "TestCommandDoesNotRunAfterSendHasGivenUp/5",
		// These need retained messages on a wildcard subscription.
		"TestRetainedCommandNeverRuns", "TestStatusIsRetained", "TestSIGTERMStopsInventory", "TestHomeAssistantDiscovery",
		"TestReaderComesBackByItself", "TestTheEncodingGuide")
}

func TestTheMainJobOverALinkThatKeepsDropping(t *testing.T) {
	s := newSite(t)
	link := brokertest.NewSlowProxy(t, s.broker.Addr, brokertest.Link{RoundTrip: 40 * time.Millisecond})
	s.url = link.URL()
	for _, protocol := range []string{"rfe", "bluebox", "idblue", "baracoda", "llrp"} {
		s.onTCP(protocol, everyRead...)
	}
	s.run()
	dock := s.readers[0]
	for round := range 7 {
		id, reads := fmt.Sprint("round-", round), dock.reportMany(30)
		tags := map[*reader]*sim.Tag{}
		for _, r := range s.readers {
			tags[r] = r.show()
			s.publish(r.name, "get_info", id+r.name, "")
		}
		s.event(dock.name, event.TagRead, reads[round]) // the rest of the reads, and the commands, are under way
		later := s.now()
		link.Cut()
		later.status("", envelope.Online)
		for r, tag := range tags {
			s.publish(r.name, "get_info", id+r.name, "") // again, as a sender must when the agent was away
			if reply := s.reply(id + r.name); !reply.OK {
				t.Errorf("%s: %s", r.name, envelope.JSON(reply))
			}
			s.event(r.name, event.TagRead, idOf(tag))
			r.Field().Remove(tag)
		}
	}
	s.metricIs(0, "rfid_spool_events")
	s.reads(dock)
	s.wantUnbroken()
	s.none("", event.AgentGap, "")
	if s.metric("rfid_mqtt_reconnects_total") < 7 || s.metric("rfid_mqtt_refused") != 0 {
		t.Error("want seven reconnects, and nothing blamed on the broker")
	}
}
