//go:build linux

package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/rfesim"
	"github.com/rfid-agent/rfid-agent/internal/refine/rules"
)

// withRules sets the config's rules, each given as the members of an inline table.
func (s *site) withRules(tables ...string) {
	s.keys = slices.DeleteFunc(s.keys, func(key string) bool { return strings.HasPrefix(key, "rules =") })
	s.keys = append(s.keys, "rules = [{ "+strings.Join(tables, " }, { ")+" }]")
}

func switchOn(output int) string {
	return fmt.Sprintf(`run = [{ reader = "rfe", command = "set_output", args = { output = %d, on = true } }]`, output)
}

func TestRulesWorkWithNoBrokerAndFollowAReload(t *testing.T) {
	s := newSite(t, `commands.allow = "none"`)
	s.url = "mqtt://127.0.0.1:1"
	dock, gate := s.onPTY("rfe", "inventory = false"), s.onTCP("rfe", "publish = []")
	gate.name = "gate"
	device := dock.Device.(*rfesim.Reader)
	wrongPallet := `name = "wrong", when = "tag.arrived", reader = "gate", exclude = ["urn:epc:idpat:sgtin:0614141.*.*"], `
	s.withRules(wrongPallet+switchOn(1),
		`when = "reader.inputs", reader = "rfe", input = 12, run = [{ command = "start_inventory" }]`,
		`when = "reader.inputs", reader = "rfe", input = 12, level = "low", run = [{ command = "stop_inventory" }]`)
	s.start()
	s.metricIs(2, "rfid_reader_up")
	if line := s.agent.logs("command"); line.Command != "stop_inventory" { // the barrier is clear
		t.Errorf("the audit line is %+v", line)
	}

	const stranger = "E28011700000020F12345678"
	gate.report(uhfID, 1)
	gate.report(stranger, 1)
	s.agent.await("the buzzer", func() bool { return device.High(1) && len(s.agent.logged("command")) == 2 })
	if line := s.agent.logged("command")[1]; line.Reader != "rfe" || line.Command != "set_output" || line.Outcome != "ok" || line.Tag != stranger {
		t.Errorf("the audit line is %+v", line)
	}
	s.metricIs(1, "rfid_rule_firings_total", "rule=wrong")

	for _, blocked := range []bool{true, false, true} {
		device.SetInput(12, blocked)
		s.agent.await("inventory to follow the barrier", func() bool { return device.Scanning() == blocked })
	}

	s.withRules(wrongPallet + switchOn(2))
	s.reload()
	gate.report("E28011700000020F00000002", 1)
	s.agent.await("the other output", func() bool { return device.High(2) })
	s.metricIs(2, "rfid_rule_firings_total")
}

func TestABurstOfFiringsStarvesNoCommand(t *testing.T) {
	s := newSite(t)
	dock := s.onTCP("rfe", `publish = ["presence"]`, `depart_after = "1h"`)
	s.withRules(`when = "tag.arrived", ` + switchOn(1))
	s.run()
	for range 10 {
		dock.reportMany(100)
		s.do("rfe", "get_info", "")
	}
	s.metricIs(1000, "rfid_rule_firings_total")
	s.agent.await("each firing to be audited", func() bool {
		audited := 0
		for line := range strings.Lines(s.agent.stderr.String()) {
			if strings.HasSuffix(line, "\n") {
				audited += parse[struct{ Firings int }](t, []byte(line)).Firings
			}
		}
		return audited == 1000
	})
	s.metricIs(0, "rfid_rule_failures_total")
}

func TestARuleThatFeedsItselfIsStopped(t *testing.T) {
	s := newSite(t)
	dock := s.onPTY("rfe", "inventory = false", `dedupe = "0s"`)
	s.withRules(`when = "tag.read", run = [{ command = "inventory" }]`)
	s.run()
	dock.report(idOf(dock.show()), 1)
	s.metricIs(1, "rfid_rule_suppressed_total", "reason=loop")
	s.do("rfe", "get_info", "")
	s.metricIs(rules.LongestChain, "rfid_rule_firings_total")
}

func TestAStoredScanFiresNoRuleAndIsPublishedWhateverPublishSays(t *testing.T) {
	s := newSite(t)
	pen := s.onPTY("idblue", `publish = ["presence"]`, `depart_after = "1h"`)
	s.withRules(`when = "tag.read", run = [{ command = "beep" }]`)
	stored := pen.newID()
	pen.Device.(scanMemory).Store(newTag(stored).ID())
	s.run()
	s.event("idblue", event.TagRead, stored)
	s.agent.await("the pen to release it", func() bool { return len(pen.Device.(scanMemory).Released()) == 1 })
	s.metricIs(0, "rfid_rule_firings_total")
	live := idOf(pen.show())
	if line := s.agent.logs("command"); line.Tag != live {
		t.Errorf("the audit line is %+v", line)
	}
}
