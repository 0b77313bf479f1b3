package platformtest

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/readers"
)

func withIoTHub(t *testing.T, test func(t *testing.T, hub *IoTHub, r *rig)) {
	onFakeClock(t, func(t *testing.T) {
		hub := NewIoTHub(t)
		test(t, hub, newRig(t, hub))
	})
}

// agentStates returns the states in the agent's status messages.
func agentStates(hub *IoTHub) (states []string) {
	for _, m := range hub.Messages() {
		if m.Properties.Get("stream") == "status" {
			var status envelope.AgentStatus
			hub.decode(m.Body, &status)
			states = append(states, status.State)
		}
	}
	return states
}

func TestIoTHubTokensAreRenewedWithNoEventLostOrRepeated(t *testing.T) {
	withIoTHub(t, func(t *testing.T, hub *IoTHub, r *rig) {
		for range 3 {
			pass(44 * time.Minute)
			for range 200 { // around each renewal
				r.putReads(3)
				pass(700 * time.Millisecond)
			}
		}
		pass(5 * time.Second)
		r.wantAll()
		r.wantNoRefusal()
		if n := len(hub.Events()); n != r.events || hub.Logins() != 4 || slices.Contains(agentStates(hub), envelope.Offline) {
			t.Errorf("got %d messages for %d events, %d logins and the states %v", n, r.events, hub.Logins(), agentStates(hub))
		}
	})
}

func TestEachWayToLogInToIoTHub(t *testing.T) {
	const named = `mqtt.tls.server_name = "` + HubName + `"`
	for name, login := range map[string]func(*IoTHub) []string{
		"a bare key":    func(*IoTHub) []string { return []string{named, `mqtt.password = "` + DeviceKey + `"`} },
		"a certificate": func(hub *IoTHub) []string { return append(hub.CertificateKeys(agent), named) },
		"a certificate's connection string": func(hub *IoTHub) []string {
			return append(hub.CertificateKeys(agent), `mqtt.password = "HostName=`+HubName+`;DeviceId=gw;x509=true"`)
		},
	} {
		t.Run(name, func(t *testing.T) {
			onFakeClock(t, func(t *testing.T) {
				hub := NewIoTHub(t)
				r := newRig(t, hub, append(hub.profileKeys("azure-iot-hub"), login(hub)...)...)
				r.putReads(1)
				pass(2 * time.Second)
				r.wantAll()
				r.wantNoRefusal()
			})
		})
	}
}

func TestIoTHubMessagesHaveRoutingProperties(t *testing.T) {
	withIoTHub(t, func(t *testing.T, hub *IoTHub, r *rig) {
		r.putReads(2)
		pass(2 * time.Second)
		r.put("location", 1, event.Event{Type: event.TagMoved})
		pass(2 * time.Second)
		r.put("passes", 1, event.Event{Type: event.TagPassed})
		pass(2 * time.Second)
		r.stop()
		pass(time.Second)
		var got []string
		for _, m := range hub.Messages() {
			got = append(got, strings.TrimPrefix(m.Properties.Encode(), "%24.ce=utf-8&%24.ct=application%2Fjson&agent=gw&"))
		}
		want := []string{"stream=status", "reader=dock&stream=tags", "stream=location", "stream=passes", "stream=status"}
		if !slices.Equal(got, want) || !slices.Equal(agentStates(hub), []string{"online", "offline"}) {
			t.Errorf("got %q and the states %v", got, agentStates(hub))
		}
	})
}

func TestTheTwinFollowsTheReaders(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		hub := NewIoTHub(t)
		hub.patch([]byte(`{"readers":{"old":{"state":"online"}},"theirs":1}`))
		hub.RefuseTwin(http.StatusTooManyRequests)
		r := newRig(t, hub)
		hub.RefuseTwin(0)
		want := func(readers string) {
			t.Helper()
			pass(2 * time.Minute)
			got := strings.ReplaceAll(fmt.Sprint(hub.Reported("readers")), " since:0001-01-01T00:00:00.000Z", "")
			if got != readers || hub.Reported("theirs") == nil || hub.Reported("agent", "version") != "1.10" {
				t.Errorf("the twin is %v", hub.Reported())
			}
		}
		want("map[dock:map[firmware:3.10 inventory:false protocol:rfe serial:000123 state:online]]")
		r.SetStatus("dock", envelope.ReaderStatus{State: envelope.Offline, Protocol: "rfe", LastError: strings.Repeat("x", 40_000)})
		want("map[dock:map[inventory:false last_error:" + strings.Repeat("x", 200) + " protocol:rfe state:offline]]")
		r.RemoveReader("dock")
		want("map[]")
		if log := r.logged(); strings.Count(log, "refused the twin") != 1 || strings.Count(log, "takes the twin's status again") != 1 {
			t.Error("want the refusal and its end logged once each")
		}
	})
}

func TestEventsFlowOnTheBasicTier(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		hub := NewIoTHub(t)
		hub.UseBasicTier()
		r := newRig(t, hub)
		for range 30 {
			r.putReads(10)
			pass(time.Minute)
			r.wantAll()
		}
		if status := r.broker.Status(); !strings.Contains(fmt.Sprint(status), "$iothub/twin/PATCH") || hub.Logins() > 30 {
			t.Errorf("after %d logins, the status is %+v", hub.Logins(), status)
		}
	})
}

func TestEventsWaitForIoTHubsDailyQuota(t *testing.T) {
	withIoTHub(t, func(t *testing.T, hub *IoTHub, r *rig) {
		hub.SetDailyQuota(20)
		r.putReads(2000)
		pass(20 * time.Minute)
		if r.broker.Status().Problem == "" {
			t.Error("no problem is shown")
		}
		hub.SetDailyQuota(8000)
		pass(20 * time.Minute)
		r.wantAll()
	})
}

func TestDirectMethods(t *testing.T) {
	withIoTHub(t, func(t *testing.T, hub *IoTHub, r *rig) {
		for payload, want := range map[string]string{
			`{"reader":"dock","args":{"tag":"007"},"id":"42"}`:   "dock 42 map[tag:007] 30s <nil> <nil>",
			`{"reader":"dock","expires":"2030-01-01T00:00:00Z"}`: "dock  map[] 0s <nil> <nil>",
			`{"reader":"dock","tag":"007"}`:                      "dock  map[] 30s <nil> tag: is not known",
			`{"reader":"dock","reader":"gate"}`:                  `  map[] 30s payload: has the key "reader" twice`,
			`null`:                                               "  map[] 30s reader: is required",
			``:                                                   "  map[] 30s reader: is required",
		} {
			hub.Invoke("beep", payload)
			c := r.oneArrived()
			got := fmt.Sprintf("%s %s %v %s %v %v", c.Reader, c.ID, c.Args, c.Expiry, c.Refused, c.Malformed)
			if !strings.HasPrefix(got, want) {
				t.Errorf("%s: got %q, want %q", payload, got, want)
			}
		}
		for status, err := range map[int]error{
			200: nil, 400: readers.BadRequest.Errorf(""), 403: readers.Forbidden.Errorf(""), 404: readers.UnknownReader.Errorf(""),
			502: readers.TagNotFound.Errorf(""), 503: readers.Offline.Errorf(""), 504: readers.ErrTimeout,
		} {
			call := hub.Call("dock", "beep", "{}")
			reply(r.oneArrived(), nil, err)
			if got := call.Answers(); len(got) != 1 || got[0].Status != status {
				t.Errorf("got %+v, want the status %d", got, status)
			}
		}
	})
}

func TestALateAnswerDoesNotGoToAnotherMethodWithItsRequestID(t *testing.T) {
	withIoTHub(t, func(t *testing.T, hub *IoTHub, r *rig) {
		hub.Call("dock", "inventory", "{}")
		slow := r.oneArrived()
		r.outage(time.Second)
		call := hub.Call("dock", "beep", "{}")
		next := r.oneArrived()
		reply(slow, nil, nil)
		reply(next, nil, nil)
		if got := call.Answers(); len(got) != 1 || got[0].Command != "beep" {
			t.Errorf("beep got %+v", got)
		}
	})
}
