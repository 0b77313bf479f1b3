package agent

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

const (
	lampOn   = `{"id":"lamp","args":{"output":1,"on":true}}`
	password = "\nhttp.password = 'sesame'\n"
)

func TestEachRefusalHasItsCodeAndOneAuditLine(t *testing.T) {
	g := newGateway(t, "")
	dock, away := g.add("dock", "allow = 'control'\ninventory = false"), g.add("away", "")
	away.port.Unplug()
	g.run(dock)
	changes := dock.Changes()
	cases := []struct{ reader, command, payload, code, hint string }{
		{"dok", "beep", "", "unknown_reader", "dock"},
		{"dock", "get_inf", "", "unknown_command", "get_info"},
		{"dock", "get_clock", "", "unsupported", "rfe"},
		{"dock", "set_output", "{", "bad_request", "payload"},
		{"dock", "set_output", `{"args":{"output":1}}`, "bad_request", "on"},
		{"dock", "write_tag", `{"args":{"tag":"AABB","data":"0000"}}`, "forbidden", "readers.dock.allow"},
		{"dock", "start_inventory", `{"expires":"2020-01-01T00:00:00Z"}`, "expired", "the agent's time is"},
		{"away", "start_inventory", "", "offline", "not run"},
	}
	for _, c := range cases {
		g.send(c.reader, c.command, c.payload).gets(`"code":"`+c.code+`"`, c.hint)
	}
	if lines := g.logged("msg=command"); lines != len(cases) || dock.Changes() != changes {
		t.Errorf("%d audit lines, and %d changes", lines, dock.Changes()-changes)
	}
}

func TestAnIDRunsOnceWhicheverWayItComes(t *testing.T) {
	g := newGateway(t, "http.allow = 'control'"+password)
	dock := g.add("dock", "")
	g.run(dock)
	retained := g.command("dock", "set_output", lampOn)
	retained.Refused = errors.New("retained")
	g.route(retained.Command)
	retained.gets("retained") // which leaves the id unused

	dock.port.SetFault(sim.Late)
	first, during := g.send("dock", "set_output", lampOn), g.post("dock", "reboot", `{"id":"lamp"}`)
	dock.port.SetFault(sim.Healthy)
	for _, p := range []pending{first, during, g.post("dock", "set_output", lampOn)} {
		p.gets(`"command":"set_output"`, isOK)
	}
	if !dock.High(1) || g.logged("outcome=ok") != 1 || g.logged("outcome=repeated client=192.0.2.7:1") != 2 {
		t.Error("it did not run once")
	}
}

func TestACommandExpiresWhileItWaits(t *testing.T) {
	g := newGateway(t, "")
	dock := g.add("dock", "")
	g.run(dock)
	dock.port.SetFault(sim.Late)
	g.send("dock", "get_info", "")
	lamp := g.command("dock", "set_output", lampOn)
	lamp.Expiry = 100 * time.Millisecond
	g.route(lamp.Command)
	sent := time.Now()
	g.await("its time to pass", func() bool { return time.Since(sent) > lamp.Expiry })
	dock.port.SetFault(sim.Healthy)
	if lamp.gets(`"expired"`); dock.High(1) {
		t.Error("it ran")
	}
}

func TestWaitingCommandsFailWithTheLinkAndAreNotKept(t *testing.T) {
	g := newGateway(t, "")
	dock := g.add("dock", "")
	g.run(dock)
	dock.port.SetFault(sim.Silent)
	running, waiting := g.send("dock", "get_info", ""), g.send("dock", "set_output", lampOn)
	dock.port.Unplug()
	running.gets(`"offline"`)
	waiting.gets(`"offline"`)
	g.awaitState(dock, envelope.Offline)
	dock.port.SetFault(sim.Healthy)
	g.plug(dock)
	g.awaitState(dock, envelope.Online)
	if g.send("dock", "get_info", "").gets(isOK); dock.High(1) {
		t.Error("it ran after all")
	}
}

func TestPollingNeverLocksControlOut(t *testing.T) {
	g := newGateway(t, "")
	dock := g.add("dock", "depart_after = '1h'")
	g.run(dock)
	for n := range 400 {
		g.reader(dock).Emit(read(fmt.Sprintf("3074257BF7194E40%08X", n), 1))
	}
	for n := range 50 {
		g.send("dock", "get_present", fmt.Sprintf(`{"id":"poll-%d"}`, n)).gets(`"total":400`)
	}
	g.send("dock", "stop_inventory", `{"id":"stop"}`).gets(isOK)
}

func TestAFloodOfReadsLeavesRoomForControl(t *testing.T) {
	g := newGateway(t, "http.allow = 'control'"+password)
	dock := g.add("dock", "inventory = false")
	g.run(dock)
	dock.port.SetFault(sim.Late)
	for range 2 * httpBurst {
		g.post("dock", "get_info", "")
	}
	byHTTP, byBroker := g.post("dock", "get_info", `{"id":"again"}`), g.send("dock", "get_info", "")
	lamp, stop := g.post("dock", "set_output", lampOn), g.send("dock", "stop_inventory", "")
	dock.port.SetFault(sim.Healthy)
	byHTTP.gets(`"busy"`)
	byBroker.gets(`"busy"`)
	lamp.gets(isOK)
	stop.gets(isOK)
	g.logMu.Lock()
	defer g.logMu.Unlock()
	before, _, _ := strings.Cut(g.lines.String(), "command=set_output")
	if n := strings.Count(before, "outcome=ok"); n >= queueDepth {
		t.Errorf("set_output waited for %d read commands", n)
	}
}

func TestAQueryDoesNotHoldUpWhoeverBroughtIt(t *testing.T) {
	g := newGateway(t, "")
	dock := g.add("dock", "")
	g.run(dock)
	g.site.mu.Lock()
	var queries []pending
	for range mostQueries + 2 {
		queries = append(queries, g.send("dock", "get_present", ""))
	}
	g.site.mu.Unlock()
	queries[0].gets(isOK)
	queries[mostQueries+1].gets(`"busy"`)
}

func TestOverHTTPTheLowerOfTheTwoLevelsCounts(t *testing.T) {
	g := newGateway(t, "commands.allow = 'destructive'\nhttp.allow = 'write'"+password)
	dock, gate := g.add("dock", ""), g.add("gate", "allow = 'read'")
	dock.Field().Add(sim.NewGen2(testenv.Bytes(product)))
	g.run(dock, gate)
	write := `{"args":{"tag":"` + product + `","data":"C0FF","bank":%q}}`
	g.post("dock", "write_tag", fmt.Sprintf(write, "user")).gets(isOK)
	g.post("dock", "write_tag", fmt.Sprintf(write, "reserved")).gets(`"forbidden"`, "http.allow")
	g.send("dock", "write_tag", fmt.Sprintf(write, "reserved")).gets(isOK)
	g.post("gate", "set_output", lampOn).gets(`"forbidden"`, "readers.gate.allow")
}
