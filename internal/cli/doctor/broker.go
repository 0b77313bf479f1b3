package doctor

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output/mqtt"
	"github.com/rfid-agent/rfid-agent/internal/output/remote"
)

const (
	brokerTimeout = 30 * time.Second // for all of its checks

	usualWindow = 20  // messages in flight, where a broker states no limit
	eventBytes  = 420 // of a tag read with its EPC, on the wire
	gzipBytes   = 45  // the same, in a compressed batch
	busyReader  = 400 // events a second
)

func (d *doctor) checkBroker(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, brokerTimeout)
	defer cancel()
	c := d.Config
	d.heading("Broker %s", remote.Redact(c.MQTT.URL))
	o := c.Broker()
	o.Session = c.Profile(envelope.AgentStatus{}).Session()
	client, err := mqtt.Dial(ctx, o)
	if err != nil {
		d.say(failed, "Cannot log in: %v", err)
		return
	}
	defer client.Close()
	d.checkLimits(client.Limits())
	d.checkPace(ctx, client)
	for _, filter := range slices.Concat(o.Commands, o.Notices) { // last, since a broker may hang up on one
		switch err := client.Subscribe(ctx, filter); {
		case err == nil:
			d.say(passed, "The broker takes the subscription to %s.", filter)
		case c.AllowsCommands() && slices.Contains(o.Commands, filter):
			d.say(failed, "No command can arrive: %v", err)
		default:
			d.say(warned, "The agent will do without a subscription: %v", err)
		}
	}
	d.say(skipped, "Nothing was published, so the ACL's write rules are not checked. The agent's /readyz names what is refused.")
}

func (d *doctor) checkLimits(limits mqtt.Limits) {
	stated := func(n int, unit string) string {
		if n == 0 {
			return "no stated limit on " + unit
		}
		return fmt.Sprint("up to ", n, " ", unit)
	}
	d.say(passed, "Logged in with MQTT %s. The broker has %s, and %s.",
		limits.Version, stated(limits.Window, "messages in flight"), stated(limits.MaxPacket, "bytes in a message"))
	if limits.Version != "5" && d.Config.HasOwnTopics() { // the other platforms leave no choice
		d.say(warned, "With MQTT 3.1.1, a broker can discard a forbidden event without saying so. Use MQTT 5 where the broker has it.")
	}
	if min(limits.MaxQoS, d.Config.MQTT.QoS) == 0 {
		d.say(warned, "Events go at QoS 0, so those in flight are lost when the link drops.")
	}
	if d.Config.MQTT.Retain && !limits.Retain {
		d.say(warned, "The broker retains nothing, so a late subscriber sees no status until it changes.")
	}
}

func (d *doctor) checkPace(ctx context.Context, client *mqtt.Client) {
	trips := make([]time.Duration, 5)
	for i := range trips {
		var err error
		if trips[i], err = client.RoundTrip(ctx); err != nil {
			d.say(failed, "The broker does not answer a ping: %v", err)
			return
		}
	}
	slices.Sort(trips)
	trip := trips[len(trips)/2]
	rate, key := eventRate(d.Config.MQTT, cmp.Or(client.Limits().Window, usualWindow), trip)
	pace := fmt.Sprintf("A round trip takes %s. With the limits, that allows up to %.0f events a second.", brief(trip), rate)
	if rate < busyReader {
		d.say(warned, "%s One busy reader can make %d. For more, raise %s.", pace, busyReader, key)
	} else {
		d.say(passed, "%s", pace)
	}
}

// eventRate returns the most events a second, if the link's own speed is no limit, and the key that would raise it.
func eventRate(m config.MQTT, window int, trip time.Duration) (rate float64, key string) {
	messages := float64(window) / max(trip, time.Microsecond).Seconds()
	if m.MaxRate > 0 {
		messages = min(messages, float64(m.MaxRate))
	}
	rate, size := messages*float64(m.Batch), float64(eventBytes)
	if m.Compress == "gzip" {
		size = gzipBytes
	}
	if key = "mqtt.batch"; m.MaxEventRate > 0 && float64(m.MaxEventRate) < rate {
		rate, key = float64(m.MaxEventRate), "mqtt.max_event_rate"
	}
	if byBytes := float64(m.MaxByteRate) / size; byBytes > 0 && byBytes < rate {
		return byBytes, "mqtt.max_byte_rate"
	}
	return rate, key
}
