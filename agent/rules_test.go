package agent

import (
	"fmt"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
)

// lightBarrier has input 12 of gate start and stop dock, and open a gate on output 1.
const lightBarrier = `rules = [
	{ when = "reader.inputs", reader = "gate", input = 12, cooldown = "1h", run = [
		{ reader = "dock", command = "start_inventory" }, { command = "set_output", args = { output = 1, on = true } }] },
	{ when = "reader.inputs", reader = "gate", input = 12, level = "low", run = [{ reader = "dock", command = "stop_inventory" }] }]`

func (g *gateway) awaitScanning(d *device, on bool) {
	g.t.Helper()
	g.await(fmt.Sprint(d.name, " to scan: ", on), func() bool { return d.Scanning() == on })
}

func (g *gateway) plug(d *device) {
	g.t.Helper()
	if err := d.port.Plug(); err != nil {
		g.t.Fatal(err)
	}
}

func TestScanningFollowsALightBarrierWhateverWasMissed(t *testing.T) {
	g := newGateway(t, lightBarrier)
	dock, gate := g.add("dock", "inventory = false"), g.add("gate", "inventory = false")
	gate.SetInput(12, true)
	dock.port.Unplug()
	g.run(gate)
	g.plug(dock)
	g.awaitScanning(dock, true)

	for _, c := range []struct {
		away    *device
		blocked bool
	}{{gate, false}, {gate, true}, {dock, false}, {gate, true}} {
		c.away.port.Unplug()
		g.awaitState(c.away, envelope.Offline)
		gate.SetInput(12, c.blocked)
		g.plug(c.away)
		g.awaitScanning(dock, c.blocked)
	}
	if gate.High(1) {
		t.Error("the gate opened with no change to be seen")
	}

	for _, blocked := range []bool{false, true, false, true} { // the last within the cooldown
		gate.SetInput(12, blocked)
		g.awaitScanning(dock, blocked)
	}
	g.await("the gate", func() bool { return gate.High(1) })
}

func TestARuleThatAReloadAddsFollowsThePresentLevel(t *testing.T) {
	g := newGateway(t, "")
	dock, gate := g.add("dock", "inventory = false"), g.add("gate", "input_debounce = '1m'")
	gate.SetInput(12, true)
	g.run(dock, gate)
	g.await("the levels", func() bool { return g.published(event.ReaderInputs) != nil })
	gate.SetInput(12, false) // not for long enough
	g.send("gate", "get_info", "").gets(isOK)
	g.keys = lightBarrier
	g.Reload(g.parse())
	g.awaitScanning(dock, true)
	if gate.High(1) {
		t.Error("the reload opened the gate")
	}
}

func TestARuleForAnOfflineReaderIsLoggedWhenThatStartsAndEnds(t *testing.T) {
	g := newGateway(t, `rules = [{ when = "tag.read", run = [{ reader = "lamp", command = "set_output", args = { output = 1, on = true } }] }]`)
	dock, lamp := g.add("dock", "dedupe = '0s'"), g.add("lamp", "")
	lamp.port.Unplug()
	g.run(dock)
	for range 1000 {
		g.reader(dock).Emit(read(product, 1))
	}
	g.plug(lamp)
	g.await("the end", func() bool { return g.logged("reader=lamp commands_not_run=1000") == 1 })
	if lines, failed := g.logged("msg=command"), g.Overview().Rules[0].Failed; lines != 1 || failed != 1000 || lamp.High(1) {
		t.Errorf("%d audit lines for %d failures", lines, failed)
	}
}
