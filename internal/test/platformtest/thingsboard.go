package platformtest

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
	"golang.org/x/time/rate"

	"github.com/rfid-agent/rfid-agent/event"
)

// AccessToken is the login of the gateway's device in ThingsBoard.
const AccessToken = "made-up-access-token"

// sessionTimeout closes the session of a device that nothing is sent for. The gateway is not told.
const sessionTimeout = 600 * time.Second

var errQuota, errTooManyDevices = errors.New("quota"), errors.New("too many devices")

// ThingsBoard stands in for ThingsBoard's gateway API. It starts without limits, like a server of one's own.
type ThingsBoard struct {
	*server
	notGateway  bool
	devices     map[string]*device
	mostDevices int             // with the gateway's own; 0: no limit
	values      []*rate.Limiter // of all devices together
}

// A Device is what ThingsBoard shows of one.
type Device struct {
	Type       string
	Connected  bool
	Attributes map[string]json.RawMessage
}

type device struct {
	Device
	telemetry map[point]event.Event
	pending   map[int]*Call // the calls that it has not answered, by id
	answered  map[int]*Call
	nextID    int
	heard     time.Time
}

func (d *device) connected() bool { return d.Connected && time.Since(d.heard) < sessionTimeout }

// point is where a value is stored. A second one there replaces the first.
type point struct {
	ts  int64
	key string
}

// NewThingsBoard returns a stand-in whose only device is the gateway.
func NewThingsBoard(t testing.TB) *ThingsBoard {
	b := &ThingsBoard{devices: map[string]*device{}}
	b.server = newServer(t, b)
	return b
}

// Keys implements Service.
func (b *ThingsBoard) Keys() []string {
	return append(b.profileKeys("thingsboard"), fmt.Sprintf("mqtt.username = %q", AccessToken))
}

// UseFreePlan applies the limits of the cloud's free plan.
func (b *ThingsBoard) UseFreePlan() {
	b.locked(func() {
		b.mostDevices, b.values = 5, []*rate.Limiter{quota(100, time.Second), quota(2000, time.Minute), quota(60_000, time.Hour)}
	})
}

// MarkAsGateway sets the device's "Is gateway" switch, which starts on.
func (b *ThingsBoard) MarkAsGateway(on bool) { b.locked(func() { b.notGateway = !on }) }

func (b *ThingsBoard) connect(c *client, login packets.ConnectParams, _ *packets.Properties) byte {
	if string(login.Username) != AccessToken {
		return b.refused(notAuthorized, "an unknown access token")
	}
	c.takeOver(func(*client) bool { return true })
	return accepted
}

func (b *ThingsBoard) subscribe(_ *client, filter string) byte {
	if filter != rpcTopic && filter != "v1/gateway/attributes" {
		return b.refused(unspecified, "the unknown filter %s", filter)
	}
	return accepted
}

func (b *ThingsBoard) gone(*client, *packets.Packet) {
	for _, d := range b.devices {
		d.Connected = false
	}
}

func (b *ThingsBoard) publish(c *client, m packets.Packet) {
	handle := map[string]func([]byte) error{
		"v1/gateway/connect": b.takeConnect, "v1/gateway/disconnect": b.takeDisconnect, rpcTopic: b.takeAnswer,
		"v1/gateway/telemetry": b.takeTelemetry, "v1/gateway/attributes": b.takeAttributes,
	}[m.TopicName]
	switch {
	case m.FixedHeader.Remaining > 65_536:
		c.drop("size: a message of %d bytes", m.FixedHeader.Remaining)
	case c.unacknowledged >= 100:
		c.drop("queue: more than 100 messages")
	case handle == nil:
		c.ack(m, b.refused(topicInvalid, "the unknown topic %s", m.TopicName))
	case b.notGateway:
		b.refused(unspecified, "not a gateway") // and not answered
	case !b.publishes.Allow():
		b.conclude(c, m, errQuota)
	default:
		b.conclude(c, m, handle(m.Payload))
	}
}

func (b *ThingsBoard) conclude(c *client, m packets.Packet, err error) {
	switch {
	case err == nil:
		c.ack(m, accepted)
	case errors.Is(err, errTooManyDevices) && m.TopicName == "v1/gateway/connect":
		b.refused(quotaExceeded, "%v", err) // and not answered
	case errors.Is(err, errTooManyDevices):
		c.ack(m, b.refused(quotaExceeded, "%v", err))
	case errors.Is(err, errQuota):
		c.ack(m, quotaExceeded)
		c.drop("quota: %s", m.TopicName)
	case c.version == mqtt5:
		c.ack(m, b.refused(payloadInvalid, "a bad payload on %s: %v", m.TopicName, err))
	default:
		c.drop("a bad payload on %s: %v", m.TopicName, err)
	}
}

// device creates a device on first use.
func (b *ThingsBoard) device(name, deviceType string) *device {
	if b.devices[name] == nil {
		b.devices[name] = &device{
			Device:    Device{Type: cmp.Or(deviceType, "default"), Attributes: map[string]json.RawMessage{}},
			telemetry: map[point]event.Event{}, pending: map[int]*Call{}, answered: map[int]*Call{},
		}
	}
	return b.devices[name]
}

// hearFrom connects a device, as any message from it does, and charges the gateway for this many values.
// A message with none does not keep an open session from closing.
func (b *ThingsBoard) hearFrom(name, deviceType string, values int) (*device, error) {
	if name == "" {
		return nil, errors.New("no device")
	}
	if b.devices[name] == nil && len(b.devices)+1 == b.mostDevices {
		return nil, errTooManyDevices
	}
	d := b.device(name, deviceType)
	if !d.connected() {
		d.Connected, d.heard = true, time.Now()
		for _, id := range slices.Sorted(maps.Keys(d.pending)) {
			d.pending[id].send()
		}
	}
	if slices.ContainsFunc(b.values, func(l *rate.Limiter) bool { return !l.AllowN(time.Now(), values) }) {
		return nil, errQuota
	}
	if values > 0 {
		d.heard = time.Now()
	}
	return d, nil
}

func (b *ThingsBoard) takeConnect(payload []byte) error {
	var m struct{ Device, Type string }
	if err := json.Unmarshal(payload, &m); err != nil {
		return err
	}
	_, err := b.hearFrom(m.Device, m.Type, 0)
	return err
}

func (b *ThingsBoard) takeDisconnect(payload []byte) error {
	var m struct{ Device string }
	err := json.Unmarshal(payload, &m)
	if d := b.devices[m.Device]; d != nil {
		d.Connected = false
	}
	return err
}

func (b *ThingsBoard) takeTelemetry(payload []byte) error {
	var m map[string][]struct {
		TS     int64
		Values map[string]json.RawMessage
	}
	if err := json.Unmarshal(payload, &m); err != nil {
		return err
	}
	for name, samples := range m {
		values, count := map[point]event.Event{}, 0
		for _, sample := range samples {
			if sample.TS <= 0 || len(sample.Values) == 0 {
				return errors.New("a sample with no ts or no values")
			}
			for key, value := range sample.Values {
				var e event.Event
				b.decode(asStored(value), &e)
				values[point{sample.TS, key}] = e
				count++
			}
		}
		d, err := b.hearFrom(name, "", count)
		if err != nil {
			return err
		}
		maps.Copy(d.telemetry, values)
	}
	return nil
}

func (b *ThingsBoard) takeAttributes(payload []byte) error {
	var m map[string]map[string]json.RawMessage
	if err := json.Unmarshal(payload, &m); err != nil {
		return err
	}
	for name, attributes := range m {
		d, err := b.hearFrom(name, "", len(attributes))
		if err != nil {
			return err
		}
		for key, value := range attributes {
			d.Attributes[key] = asStored(value)
		}
	}
	return nil
}

// asStored turns text that looks like a number, such as "007" or "1E10", into one. It does not look into an object.
func asStored(value json.RawMessage) json.RawMessage {
	if number, err := strconv.ParseFloat(strings.Trim(string(value), `"`), 64); err == nil {
		return strconv.AppendFloat(nil, number, 'f', -1, 64)
	}
	return value
}

// Device returns a device, or the zero value if there is none of this name.
func (b *ThingsBoard) Device(name string) (shown Device) {
	b.locked(func() {
		if d := b.devices[name]; d != nil {
			shown = d.Device
			shown.Connected, shown.Attributes = d.connected(), maps.Clone(d.Attributes)
		}
	})
	return shown
}

// Online implements Service.
func (b *ThingsBoard) Online(reader string) bool {
	d := b.Device(agent + "-" + reader)
	return d.Connected && string(d.Attributes["state"]) == `"online"`
}

// Events implements Service. It returns each stored value, so an event comes twice only if it was stored under two times.
func (b *ThingsBoard) Events() (events []event.Event) {
	b.locked(func() {
		for _, d := range b.devices {
			for _, p := range slices.SortedFunc(maps.Keys(d.telemetry), func(a, b point) int { return cmp.Compare(a.ts, b.ts) }) {
				events = append(events, d.telemetry[p])
			}
		}
	})
	return events
}
