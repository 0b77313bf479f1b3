package platformtest

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/readers"
)

func withThingsBoard(t *testing.T, test func(t *testing.T, board *ThingsBoard, r *rig)) {
	onFakeClock(t, func(t *testing.T) {
		board := NewThingsBoard(t)
		test(t, board, newRig(t, board))
	})
}

func TestThingsBoardKeepsEachEventOfOneMillisecondOnce(t *testing.T) {
	withThingsBoard(t, func(t *testing.T, board *ThingsBoard, r *rig) {
		board.WithholdAcks(true)
		r.putReads(300)
		r.put("dock/presence", 300, event.Event{Type: event.TagArrived})
		r.put("events", 3, event.Event{Type: event.AgentGap})
		r.put("location", 3, event.Event{Type: event.TagMoved})
		r.put("passes", 300, event.Event{Type: event.TagPassed})
		r.put("passes", 1, event.Event{Type: event.PortalPassed, Details: event.Details{Total: 300, GTINs: &event.Counts{"00614141123452": 300}}})
		pass(5 * time.Second)
		board.WithholdAcks(false)
		r.outage(time.Second)
		r.wantAll()
		r.wantNoRefusal()
		if n := len(board.Events()); n != r.events {
			t.Errorf("%d events are stored as %d values", r.events, n)
		}
	})
}

func TestThingsBoardMakesNoNumberOfAnID(t *testing.T) {
	withThingsBoard(t, func(t *testing.T, board *ThingsBoard, r *rig) {
		r.put("dock/barcodes", 1, event.Event{
			Tag:     event.Tag{ID: event.Hex{0x1E, 0x10}},
			Details: event.Details{Barcode: &event.Barcode{Text: "0614141123452", GTIN: "00614141123452"}},
		})
		pass(2 * time.Second)
		e := board.Events()[0]
		if e.Tag.ID.String() != "1E10" || e.Barcode.Text != "0614141123452" || e.Barcode.GTIN != "00614141123452" {
			t.Errorf("got %s and %+v", e.Tag.ID, e.Barcode)
		}
		reader, own := board.Device("gw-dock").Attributes["device"], board.Device("gw.agent").Attributes["agent"]
		if string(reader) != `{"serial":"000123","firmware":"3.10"}` || !strings.Contains(string(own), `"version":"1.10"`) {
			t.Errorf("the attributes are %s and %s", reader, own)
		}
	})
}

func TestThingsBoardShowsAReaderComeAndGo(t *testing.T) {
	withThingsBoard(t, func(t *testing.T, board *ThingsBoard, r *rig) {
		want := func(when string, connected bool, state, lastError string) {
			t.Helper()
			pass(5 * time.Second)
			d := board.Device("gw-dock")
			got := fmt.Sprintf("%s %t %s %s", d.Type, d.Connected, d.Attributes["state"], d.Attributes["last_error"])
			if got != fmt.Sprintf("rfid-reader %t %q %q", connected, state, lastError) {
				t.Errorf("%s: got %s", when, got)
			}
		}
		want("at the start", true, "online", "")
		r.SetStatus("dock", envelope.ReaderStatus{State: envelope.Offline, LastError: "unplugged"})
		r.put("dock/events", 1, event.Event{Type: event.ReaderOffline})
		want("after its last event", false, "offline", "unplugged")
		r.outage(time.Second)
		want("after an outage", false, "offline", "unplugged")
		r.addReader("dock")
		want("when it is back", true, "online", "")
		r.outage(time.Second)
		want("after another outage", true, "online", "")
		r.putReads(1)
		r.RemoveReader("dock")
		want("when it is removed", false, "offline", "removed from the config")
		r.wantAll()
		r.wantNoRefusal()
	})
}

func TestEventsWaitUntilTheDeviceIsMarkedAsAGateway(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		board := NewThingsBoard(t)
		board.MarkAsGateway(false)
		r := newRig(t, board)
		r.putReads(500)
		pass(time.Hour)
		if r.broker.Status().Problem == "" {
			t.Error("no problem is shown")
		}
		board.MarkAsGateway(true)
		pass(2 * time.Minute)
		r.wantAll()
		pass(10 * time.Minute)
		if d := board.Device("gw-dock"); !board.Online("dock") {
			t.Errorf("the reader is shown as %t with %s", d.Connected, d.Attributes)
		}
		board.Call("dock", "write_tag", "{}")
		if c := r.oneArrived(); c.Refused != nil {
			t.Errorf("a write got %v", c.Refused)
		}
	})
}

func TestThingsBoardsQueueIsNotOverfilled(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		board := NewThingsBoard(t)
		r := newRig(t, board, append(board.Keys(), "mqtt.batch = 1")...)
		r.putReads(1000)
		pass(15 * time.Second)
		board.WithholdAcks(true)
		pass(15 * time.Second)
		r.wantNoRefusal()
	})
}

func TestABacklogOutlastsThingsBoardsQuotas(t *testing.T) {
	withThingsBoard(t, func(_ *testing.T, board *ThingsBoard, r *rig) {
		board.UseFreePlan()
		r.putReads(5000)
		pass(15 * time.Minute)
		r.wantAll()
	})
}

func TestAQuietReaderStillGetsItsRPCs(t *testing.T) {
	withThingsBoard(t, func(t *testing.T, board *ThingsBoard, r *rig) {
		r.addReader("away")
		r.SetStatus("away", envelope.ReaderStatus{State: envelope.Offline})
		for _, interruption := range []func(){func() {}, func() { r.outage(5 * time.Minute) }, func() { r.RemoveReader("dock"); r.addReader("dock") }} {
			interruption()
			pass(time.Hour)
			board.Call("dock", "get_info", "{}")
			reply(r.oneArrived(), nil, nil)
			if board.Device("gw-away").Connected || !board.Device("gw.agent").Connected {
				t.Error("the offline reader is shown as connected, or the agent is not")
			}
		}
	})
}

func TestThingsBoardsDeviceLimitNamesTheReader(t *testing.T) {
	withThingsBoard(t, func(t *testing.T, board *ThingsBoard, r *rig) {
		board.UseFreePlan()
		for _, name := range []string{"second", "third", "fourth"} { // with the gateway and the agent, one too many
			r.addReader(name)
		}
		r.put("fourth/tags", 5, event.Event{})
		pass(10 * time.Minute)
		r.putReads(20)
		pass(10 * time.Second)
		status := r.broker.Status()
		said := fmt.Sprint(status.Problem, status.Refused)
		if len(board.Events()) != 20 || !strings.Contains(said, "fourth") || strings.Contains(said, "dock") || strings.Contains(said, "max_rate") {
			t.Errorf("%d events have arrived, and the status is %s", len(board.Events()), said)
		}
		board.locked(func() { board.mostDevices = 0 })
		pass(time.Hour)
		if r.wantAll(); !board.Online("fourth") {
			t.Error("the reader is not online after the limit was raised")
		}
	})
}

func TestAnRPCRunsOnceHoweverLongItsAnswerIsOnTheWay(t *testing.T) {
	withThingsBoard(t, func(t *testing.T, board *ThingsBoard, r *rig) {
		call := board.Call("dock", "reboot", "{}")
		c := r.oneArrived()
		r.outage(time.Second) // it is sent again while it runs
		board.SetDown(true)
		reply(c, "done", nil)
		r.outage(time.Hour)
		if again := r.arrived(); again != nil || call.Answers() == nil || !call.Answers()[0].OK {
			t.Errorf("it ran %d more times, and got %+v", len(again), call.Answers())
		}
	})
}

func TestANewRPCWithAnOldIDRuns(t *testing.T) {
	withThingsBoard(t, func(_ *testing.T, board *ThingsBoard, r *rig) {
		for _, method := range []string{"stop_inventory", "start_inventory", "stop_inventory"} {
			board.RestartIDs()
			board.Call("dock", method, "{}")
			reply(r.oneArrived(), nil, nil)
			pass(20 * time.Second)
		}
	})
}

func TestAWriteThatThingsBoardKeptAcrossARestartIsRefused(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		board := NewThingsBoard(t)
		board.Call("dock", "write_tag", "{}")
		r := newRig(t, board)
		if c := r.oneArrived(); !errors.Is(c.Refused, readers.Busy.Errorf("")) {
			t.Errorf("the kept call got %v", c.Refused)
		}
		board.Call("dock", "write_tag", "{}")
		if c := r.oneArrived(); c.Refused != nil {
			t.Errorf("a later call got %v", c.Refused)
		}
	})
}

func TestTheParamsOfAnRPC(t *testing.T) {
	withThingsBoard(t, func(t *testing.T, board *ThingsBoard, r *rig) {
		for params, want := range map[string]string{
			`null`:                               " map[] 10s <nil>",
			`""`:                                 " map[] 10s <nil>",
			`{"id":3,"tag":"007"}`:               " map[id:3 tag:007] 10s <nil>",
			`{"id":"42","args":{"on":true}}`:     "42 map[on:true] 10s <nil>",
			`{"expires":"2030-01-01T00:00:00Z"}`: " map[] 0s <nil>",
			`true`:                               " map[] 10s params: must be an object",
			`{"on":true,"on":false}`:             ` map[] 10s payload: has the key "on" twice`,
		} {
			board.Call("dock", "beep", params)
			c := r.oneArrived()
			got := fmt.Sprintf("%s %v %s %v", c.ID, c.Args, c.Expiry, c.Malformed)
			if !strings.HasPrefix(got, want) || c.Reader != "dock" {
				t.Errorf("%s: got %q for %s, want %q", params, got, c.Reader, want)
			}
		}
	})
}

func TestNoArgumentLooksLikeAWholeRequest(t *testing.T) {
	for _, p := range protocols.All {
		for _, c := range p.Commands {
			for _, f := range schema.Fields(c.Args) {
				if f.Name == "args" || f.Name == "expires" {
					t.Errorf("an RPC cannot give the argument %s of %s's %s", f.Name, p.Name, c.Name)
				}
			}
		}
	}
}
