package platformtest

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
)

// newClient returns a connection whose answers, up to this many, stay in its queue.
func newClient(s *server, answers int) *client {
	unused, _ := net.Pipe()
	return &client{server: s, conn: unused, out: make(chan []byte, answers)}
}

// session plays an accepted connection, and returns what the stand-in did about the last publish:
// "ack" with its code if that is not 0, and "hang-up".
func session(s *server, version byte, publishes ...packets.Packet) (answer string) {
	c := newClient(s, len(publishes))
	c.version, c.accepted = version, true
	for i, m := range publishes {
		m.FixedHeader.Type, m.FixedHeader.Remaining, m.PacketID = packets.Publish, len(m.TopicName)+len(m.Payload), uint16(i+1)
		s.locked(func() { c.take(m) })
		answer = ""
		if len(c.out) > 0 {
			answer = strings.TrimSpace(fmt.Sprintf("ack %X", (<-c.out)[4:]))
		}
	}
	if c.closed {
		answer = strings.TrimSpace(answer + " hang-up")
	}
	return answer
}

// The other tests prove little unless the stand-ins really refuse.
func TestTheStandInsRefuse(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		times := func(n int, topic, payload string) []packets.Packet {
			return slices.Repeat([]packets.Packet{message(topic, 1, payload)}, n)
		}
		sized := func(topic string, n int) []packets.Packet { return times(1, topic, strings.Repeat(" ", n)) }
		retained := message("a", 1, "1")
		retained.FixedHeader.Retain = true
		stalled := NewThingsBoard(t)
		stalled.WithholdAcks(true)
		const connect, device = "v1/gateway/connect", `{"device":"A"}`
		const attributes, value = "v1/gateway/attributes", `{"A":{"key":1}}`
		freePlan := func() *server {
			board := NewThingsBoard(t)
			board.UseFreePlan()
			return board.server
		}

		for i, c := range []struct {
			server    *server
			version   byte
			publishes []packets.Packet
			want      string
		}{
			{freePlan(), 5, times(100, attributes, value), "ack"},
			{freePlan(), 5, times(101, attributes, value), "ack 97 hang-up"},
			{freePlan(), 4, times(101, attributes, value), "ack hang-up"},
			{freePlan(), 5, times(1, attributes, `{"A":{},"B":{},"C":{},"D":{},"E":{}}`), "ack 97"},
			{NewThingsBoard(t).server, 5, sized("rfid/gw/status", 1), "ack 90"},
			{NewThingsBoard(t).server, 4, sized("rfid/gw/status", 1), "ack"},
			{NewThingsBoard(t).server, 5, times(1, "v1/gateway/telemetry", "[]"), "ack 99"},
			{NewThingsBoard(t).server, 4, times(1, "v1/gateway/telemetry", "[]"), "hang-up"},
			{NewThingsBoard(t).server, 5, sized(connect, 65_536), "hang-up"},
			{stalled.server, 5, times(101, "v1/gateway/disconnect", device), "hang-up"},
			{NewIoTHub(t).server, 4, sized(eventsTopic, 256<<10), "ack"},
			{NewIoTHub(t).server, 4, sized(eventsTopic, 256<<10+1), "hang-up"},
			{NewIoTHub(t).server, 4, sized("devices/other/messages/events/", 1), "hang-up"},
			{NewIoTHub(t).server, 4, []packets.Packet{message(eventsTopic, 2, "")}, "hang-up"},
			{NewAWS(t).server, 5, sized("a", 131_072), "ack"},
			{NewAWS(t).server, 5, sized("a", 131_073), "hang-up"},
			{NewAWS(t).server, 5, times(101, "a", ""), "ack 97"},
			{NewAWS(t).server, 5, times(5, "a", strings.Repeat(" ", 110_000)), "ack 97"},
			{NewAWS(t).server, 5, []packets.Packet{retained, retained}, ""},
			{NewAWS(t).server, 5, sized("1/2/3/4/5/6/7/8/9", 1), "hang-up"},
			{NewEventGrid(t).server, 5, sized("1/2/3/4/5/6/7/8", 1), "ack"},
			{NewEventGrid(t).server, 5, sized("1/2/3/4/5/6/7/8/9", 1), "hang-up"},
			{NewEventGrid(t).server, 5, times(101, "a", ""), "ack 97"},
			{NewEventGrid(t).server, 5, times(3, "a", strings.Repeat(" ", 400_000)), "ack 97"},
		} {
			if got := session(c.server, c.version, c.publishes...); got != c.want {
				t.Errorf("case %d: got %q, want %q", i, got, c.want)
			}
		}
	})
}

func TestTheThingsBoardStandInOverwritesAndConverts(t *testing.T) {
	board := NewThingsBoard(t)
	session(board.server, 5,
		message("v1/gateway/telemetry", 1, `{"A":[{"ts":1,"values":{"k":{"id":"1"}}},{"ts":1,"values":{"k":{"id":"2"}}}]}`),
		message("v1/gateway/attributes", 1, `{"A":{"a":"007","b":"1E10","c":{"d":"007"}}}`))
	got := fmt.Sprintf("%d %s", len(board.Events()), board.Device("A").Attributes)
	if got != `1 map[a:7 b:10000000000 c:{"d":"007"}]` {
		t.Errorf("got %s", got)
	}
}

func TestTheStandInsRefuseLogins(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		aws, hub, grid := NewAWS(t), NewIoTHub(t), NewEventGrid(t)
		newRig(t, aws, append(aws.Keys()[1:], `mqtt.url = "mqtts://127.0.0.1:443"`)...) // all but the profile
		newRig(t, hub, hub.Keys()[1:]...)
		newRig(t, grid)
		newRig(t, grid, append(grid.Keys(), `mqtt.client_id = "second"`)...)
		for want, s := range map[string]Service{"no ALPN": aws, "MQTT 5": hub, "user name": hub, "a second session": grid} {
			if got := fmt.Sprint(s.Refusals()); !strings.Contains(got, want) {
				t.Errorf("want a refusal for %s, got %.200s", want, got)
			}
		}
	})
}

func TestTheIoTHubStandInHangsUpWhenATokenExpires(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		hub := NewIoTHub(t)
		c, err := config.Parse("", []byte(strings.Join(hub.Keys(), "\n")), nil)
		hub.must(err)
		login, err := c.Profile(envelope.AgentStatus{}).Session().Login(output.Login{Password: ConnectionString})
		hub.must(err)
		device := newClient(hub.server, 2)
		hub.locked(func() {
			device.connect(packets.Packet{ProtocolVersion: 4, Connect: packets.ConnectParams{
				ClientIdentifier: login.ClientID, Username: []byte(login.Username), Password: []byte(login.Password),
			}})
		})
		pass(time.Hour)
		if got := fmt.Sprint(hub.Refusals()); hub.Logins() != 1 || got != "[token: it has expired]" {
			t.Errorf("after %d logins, got %s", hub.Logins(), got)
		}
	})
}
