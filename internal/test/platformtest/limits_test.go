package platformtest

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output/profiles"
	"github.com/rfid-agent/rfid-agent/readers"
)

func TestTheDefaultsStayWithinEachServicesLimits(t *testing.T) {
	for _, p := range profiles.All {
		t.Run(p.Name, func(t *testing.T) {
			onFakeClock(t, func(t *testing.T) {
				r := newRig(t, New(t, p.Name))
				r.put("dock/events", 1500, event.Event{Details: event.Details{Reason: strings.Repeat("x", 2000)}}) // many bytes
				for i := range 1000 {                                                                              // many messages
					r.putReads(1)
					r.put("dock/presence", 1, event.Event{})
					r.SetStatus("dock", envelope.ReaderStatus{State: envelope.Online, Inventory: i%2 == 0})
					pass(5 * time.Millisecond)
				}
				pass(time.Minute)
				r.outage(0)
				r.stop()
				r.wantAll()
				r.wantNoRefusal()
			})
		})
	}
}

func TestEventsWaitWhenAServiceIsUsedWithoutItsProfile(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		r := newRig(t, NewThingsBoard(t), fmt.Sprintf("mqtt.username = %q", AccessToken))
		r.putReads(100)
		pass(10 * time.Minute)
		if waiting := r.spool.Stats().Events; waiting != 100 || r.broker.Status().Problem == "" {
			t.Errorf("%d events wait, and the status is %+v", waiting, r.broker.Status())
		}
	})
}

func TestAReplyThatIsTooLongForAPlatformSaysSo(t *testing.T) {
	for _, profile := range []string{"azure-iot-hub", "thingsboard"} {
		t.Run(profile, func(t *testing.T) {
			onFakeClock(t, func(t *testing.T) {
				r := newRig(t, New(t, profile))
				call := r.service.Call("dock", "get_present", "{}")
				reply(r.oneArrived(), strings.Repeat("x", 200_000), nil)
				if got := call.Answers(); len(got) != 1 || got[0].OK || !strings.HasPrefix(got[0].Error.Message, "the command ran, but") {
					t.Errorf("got %.200v", got)
				}
			})
		})
	}
}

func TestAWSOnPort443(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		aws := NewAWS(t)
		newRig(t, aws, append(aws.Keys(), `mqtt.url = "mqtts://127.0.0.1:443"`)...)
		if !aws.Online("dock") {
			t.Error("the reader is not shown as online")
		}
	})
}

func TestACommandWithNoIDThatAWSDeliversTwiceRunsOnce(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		aws := NewAWS(t)
		r := newRig(t, aws)
		for i, step := range []struct {
			after            time.Duration
			command, payload string
			refused          bool
		}{
			{0, "set_output", `{"args":{"output":1}}`, false},
			{0, "set_output", `{"args":{"output":2}}`, false},
			{time.Second, "set_output", `{"args":{"output":1}}`, true},
			{0, "set_output", `{"args":{"output":1},"id":"42"}`, false},
			{10 * time.Second, "set_output", `{"args":{"output":1}}`, false},
			{0, "get_info", "{}", false},
			{0, "get_info", "{}", false},
		} {
			pass(step.after)
			aws.locked(func() { aws.deliver(message("rfid/gw/dock/cmd/"+step.command, 1, step.payload)) })
			if c := r.oneArrived(); errors.Is(c.Refused, readers.Busy.Errorf("")) != step.refused {
				t.Errorf("step %d: got %v", i, c.Refused)
			}
		}
	})
}

func TestThingsBoardCloudsDefaultsStayWithinItsFreePlan(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		board := NewThingsBoard(t)
		board.UseFreePlan()
		r := newRig(t, board, append(board.Keys(), `mqtt.url = "mqtt://mqtt.thingsboard.cloud"`)...) // the rig dials the stand-in
		r.putReads(5000)
		for i := range 1000 {
			r.SetStatus("dock", envelope.ReaderStatus{State: envelope.Online, Inventory: i%2 == 0})
			pass(5 * time.Millisecond)
		}
		pass(time.Minute)
		if hourly := len(board.Events()) * 3600 / 65; hourly > 58_000 {
			t.Errorf("at this rate, an hour has %d events", hourly)
		}
		pass(10 * time.Minute)
		r.wantAll()
		r.wantNoRefusal()
	})
}

func TestEventGridsLongestKeepAlive(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		grid := NewEventGrid(t)
		newRig(t, grid, append(grid.Keys(), `mqtt.keep_alive = "1160s"`)...).wantNoRefusal()
		tooLong := strings.Join(append(grid.Keys(), `mqtt.url = "mqtts://127.0.0.1"`, `mqtt.keep_alive = "1161s"`), "\n")
		if _, err := config.Parse("f", []byte(tooLong), nil); err == nil || !strings.Contains(err.Error(), "mqtt.keep_alive") {
			t.Errorf("got %v", err)
		}
	})
}
