package agent

import (
	"slices"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
)

func TestAReloadTouchesOnlyTheReadersThatChanged(t *testing.T) {
	g := newGateway(t, "")
	kept, changed, removed := g.add("kept", ""), g.add("changed", ""), g.add("removed", "depart_after = '1h'")
	g.run(kept, changed, removed)
	g.reader(removed).Emit(read(product, 1))
	before, wasKept, wasChanged := g.parse(), g.reader(kept), g.reader(changed)

	g.devices, g.keys = g.devices[:2], "spool.max_size = '1GiB'\nlocation.settle = '3s'"
	kept.keys, changed.keys = "allow = 'none'", "dedupe = '2s'\npc_prefix = 'always'"
	added := g.add("added", "")
	if keys := g.Reload(g.parse()); !slices.Equal(keys, []string{"spool.max_size"}) {
		t.Errorf("%q need a restart", keys)
	}
	if g.reader(kept) != wasKept || g.reader(changed) == wasChanged || removed.Scanning() {
		t.Error("the wrong readers were stopped")
	}
	g.awaitScanning(added, true)
	g.send("kept", "get_info", "").gets(`"forbidden"`)
	g.send("removed", "get_info", "").gets(`"unknown_reader"`)
	if gone := g.published(event.TagDeparted); len(gone) != 1 || gone[0].Reason != "reader_removed" {
		t.Errorf("the departures are %+v", gone)
	}
	if got, want := before.Changes(g.parse()), []string{
		"reader removed was removed", "reader added was added", "reader changed connects again, with a change to dedupe, pc_prefix",
		"reader kept now allows none", "location.settle changed",
	}; !slices.Equal(got, want) {
		t.Errorf("the changes are %q, want %q", got, want)
	}
}

func TestAChangedReaderKeepsItsIDsItsTagsAndItsStop(t *testing.T) {
	g := newGateway(t, "")
	dock := g.add("dock", "depart_after = '1h'")
	g.run(dock)
	g.reader(dock).Emit(read(product, 1))
	g.send("dock", "stop_inventory", `{"id":"1"}`).gets(isOK)
	dock.keys += "\nzone = 'door'"
	g.Reload(g.parse())
	g.awaitState(dock, envelope.Online)
	g.send("dock", "start_inventory", `{"id":"1"}`).gets(`"command":"stop_inventory"`)
	g.send("dock", "get_present", "").gets(product, `"zone":"door"`)
	if dock.Scanning() || len(g.published(event.TagArrived)) != 1 {
		t.Error("it began afresh")
	}
}

func TestAReloadHoldsUpNoCommandAndAnswersThoseThatWait(t *testing.T) {
	g := newGateway(t, "")
	slow, other := g.add("slow", ""), g.add("other", "")
	g.run(slow, other)
	slow.port.SetFault(sim.Silent)
	running, waiting := g.send("slow", "get_info", ""), g.send("slow", "set_output", lampOn)
	g.devices = g.devices[1:]
	next, reloaded := g.parse(), make(chan []string, 1)
	go func() { reloaded <- g.Reload(next) }()
	g.await("the reload to begin", func() bool {
		free := g.changing.TryLock()
		if free {
			g.changing.Unlock()
		}
		return !free
	})
	if g.send("other", "get_info", "").gets(isOK); len(reloaded) > 0 {
		t.Error("the command waited for the reload")
	}
	slow.port.Unplug()
	running.gets(`"ok":false`)
	waiting.gets(`"offline"`, "not run")
	<-reloaded
}
