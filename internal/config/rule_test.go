package config

import (
	"fmt"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/protocols"
)

const siteReaders = `readers.dock = { protocol = "rfe", address = "COM1", antennas = { 1 = "door" } }
readers.gate = { protocol = "rfe", address = "COM2", zone = "yard" }
readers.pen = { protocol = "idblue", address = "COM3" }
`

const lamp = `run = [{ command = "set_output", args = { output = 1, on = true, duration = "2s" } }]`

func TestRulesArePreparedForEachReaderThatCanFireThem(t *testing.T) {
	c := parse(t, siteReaders+`[[rules]]
when = "Tag.Arrived"
run = [{ command = "stop_inventory" }, { reader = "pen", command = "beep" }, { command = "start_inventory" }]
[[rules]]
name = "barrier"
when = "reader.inputs"
reader = "gate"
input = 0
level = "low"
`+lamp)
	var got []string
	for _, rule := range c.PreparedRules() {
		for _, source := range []string{"dock", "gate", "pen"} {
			for _, plan := range rule.Plans[source] {
				got = append(got, fmt.Sprint(rule.Name, " ", rule.When, " ", rule.Input, " ", source, ">", plan.Reader, " ", len(plan.Steps)))
			}
		}
	}
	const want = `rules[0] tag.arrived <nil> dock>dock 2
rules[0] tag.arrived <nil> dock>pen 1
rules[0] tag.arrived <nil> gate>gate 2
rules[0] tag.arrived <nil> gate>pen 1
barrier reader.inputs &{0 false} gate>gate 1`
	if strings.Join(got, "\n") != want {
		t.Errorf("got\n%s", strings.Join(got, "\n"))
	}
}

func TestProblemsOfTheSite(t *testing.T) {
	rule := func(lines ...string) string { return siteReaders + "[[rules]]\n" + strings.Join(lines, "\n") }
	const arrived, alone = `when = "tag.arrived"`, "[readers.a]\nprotocol = 'rfe'\naddress = 'COM1'\n"
	for _, c := range [][2]string{
		{rule(lamp), "rules[0].when: is required"},
		{rule(`when = "tag.arived"`, lamp), "rules[0].when: "},
		{rule(arrived), "rules[0].run: is required"},
		{rule(arrived, `run = []`), "rules[0].run: must have"},
		{rule(arrived, `run = [{ args = {} }]`), "rules[0].run[0].command: is required"},
		{rule(arrived, `reader = "dok"`, lamp), `rules[0].reader: is not a reader of this agent; did you mean "dock"?`},
		{rule(arrived, `run = [{ reader = "dok", command = "beep" }]`), "rules[0].run[0].reader: is not a reader"},
		{rule(arrived, `zone = "doors"`, lamp), `rules[0].zone: is no reader's zone; did you mean "door"?`},
		{rule(arrived, `reader = "gate"`, `zone = "door"`, lamp), `needs reader "gate" to have an antenna in zone "door"`},
		{rule(arrived, `reader = "pen"`, lamp), `needs reader "pen" to have a depart_after`},
		{rule(arrived, `input = 1`, lamp), "rules[0].input: applies only to reader.inputs"},
		{rule(arrived, `level = "low"`, lamp), "rules[0].level: applies only to a rule with an input"},
		{rule(`when = "tag.moved"`, lamp), "rules[0].when: needs location.enabled = true"},
		{rule(`when = "reader.button"`, `reader = "dock"`, `include = ["30"]`, lamp), "rules[0].include: applies only to tag events"},
		{rule(`when = "tag.read"`, lamp), `rules[0].run[0]: on reader "pen", one of the 3 that can fire this rule: `},
		{rule(`when = "agent.gap"`, lamp), "rules[0].run[0].reader: is required"},
		{rule(arrived, `run = [{ command = "factory_reset" }]`), "factory_reset is a destructive command"},
		{rule(arrived, `run = [{ command = "locate" }]`), "is answered by the agent"},
		{rule(arrived, `run = [{ command = "set_output", args = { output = 99, on = true } }]`), "output: must be a whole number"},
		{rule(`name = "a"`, arrived, lamp, "[[rules]]", `name = "a"`, arrived, lamp), "rules[1].name: is the name of an earlier rule"},
		{"location.enabled = true\n" + alone, "location.enabled: needs zones"},
		{alone + "publish = []", "readers.a.publish: is empty"},
		{alone + "publish = ['presence']\ndepart_after = '0s'", `readers.a.publish: has only "presence"`},
		{alone + "publish = ['tags']", "readers.a.publish[0]: "},
		{alone + "on_connect = [{ command = 'reboot' }]", "readers.a.on_connect[0]: reboot ends the connection"},
	} {
		_, err := Parse("f", []byte(c[0]), nil, protocols.All...)
		if err == nil || !strings.Contains(err.Error(), c[1]) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%s\n got %v\nwant %s", strings.TrimPrefix(c[0], siteReaders), err, c[1])
		}
	}
}
