//go:build linux

package e2e

import (
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
)

// export starts an exporter that logs in as the documented ACL has it, and returns a site whose page is the exporter's.
func export(s *site) *site {
	s.t.Helper()
	exporter := &site{feed: s.feed}
	exporter.agent = launch(s.t, []string{"RFID_AGENT_MQTT__USERNAME=exporter"}, binary, "exporter", "--url", s.url, "--listen", "127.0.0.1:0")
	exporter.agent.await("its address", func() bool {
		_, rest, _ := strings.Cut(exporter.agent.stderr.String(), "page=")
		var whole bool
		exporter.page, _, whole = strings.Cut(rest, "/metrics")
		return whole
	})
	return exporter
}

func TestTheExporterFollowsAnAgentThroughTheDocumentedACL(t *testing.T) {
	s, _ := newStrictSite(t, brokertest.DocumentedACL(t), `mqtt.metrics_interval = "1s"`)
	s.attachEach([]string{"rfe", "bluebox", "idblue", "baracoda"}) // the report's size is for these
	s.run()
	exporter := export(s)
	exporter.metricIs(4, "rfid_reader_up", "instance=gw")
	exporter.metricIs(1, "rfid_agent_up", "instance=gw")
	report := s.await("a report", func(m message) bool { return m.Topic == s.topic("metrics") })
	if len(report.Payload) > 4000 || report.Retained {
		t.Errorf("the report has %d bytes, and is retained: %t", len(report.Payload), report.Retained)
	}

	s.broker.Restart()
	exporter.metricIs(1, "rfid_mqtt_reconnects_total", "instance=gw")

	s.agent.kill()
	for _, e := range []*site{exporter, export(s)} { // the second one starts late
		e.metricIs(0, "rfid_agent_up", "instance=gw")
		e.metricIs(-1, "rfid_reader_up")
	}
}
