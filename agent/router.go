package agent

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/message/catalog"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output/uplink"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/topics"
)

// command is one inbound command, from its arrival to its reply and audit line.
type command struct {
	envelope.Request
	agent      *Agent
	readerName string
	name       string
	arrived    time.Time
	replyTo    uplink.Message

	reader *reader // nil if there is none of that name
	known  bool    // the reader has this command
	level  readers.Level
}

// route takes a message from the broker. It never waits for a reader.
func (a *Agent) route(m uplink.Message) {
	readerName, name, ok := a.topics.ParseCommand(m.Topic)
	if !ok {
		return
	}
	c := &command{
		agent: a, readerName: readerName, name: fmt.Sprintf("%.64s", name), arrived: time.Now(), reader: (*a.readers.Load())[readerName],
		replyTo: uplink.Message{Topic: a.topics.Reader(readerName, topics.Reply), Correlation: m.Correlation},
	}
	var malformed error
	c.Request, malformed = envelope.ParseRequest(m.Payload)
	if err := c.screen(m); err != nil {
		c.finish(nil, err, 0)
		return
	}
	first, err := c.reader.replies.open(c.ID, c.arrived, c.repeat)
	if err != nil {
		c.finish(nil, err, 0)
	}
	if !first {
		return
	}
	if err = malformed; err == nil {
		err = c.admit(m.Expiry)
	}
	if err != nil {
		c.reader.replies.recordReply(c.ID, c.finish(nil, err, 0), false)
	}
}

// screen refuses what must not even use up its id.
func (c *command) screen(m uplink.Message) error {
	a := c.agent
	if topic := m.ResponseTopic; topic != "" {
		if ha := a.config.HomeAssistant; !a.topics.MayReplyOn(c.readerName, topic) || ha.Discovery && topics.Within(topic, ha.Prefix) {
			return readers.BadRequest.Errorf("response topic: must be outside %s, or below %s, with no wildcard", a.topics.Prefix, c.replyTo.Topic)
		}
		c.replyTo.Topic = topic
	}
	if c.reader == nil {
		names := slices.Sorted(maps.Keys(*a.readers.Load()))
		return readers.UnknownReader.Errorf("this agent has no such reader; %s", schema.Suggest(c.readerName, names))
	}
	_, err := catalog.Find(c.reader.config.Protocol, c.name)
	c.known = err == nil
	if c.known && c.reader.replies.retained(c.name, m) || m.Retained {
		return readers.BadRequest.Errorf("retain: a retained command, or the clearing of one, never runs; publish it without the retain flag")
	}
	return nil
}

// admit checks the command, and runs or queues it. After an error, nothing has been sent to the device.
func (c *command) admit(expiry time.Duration) error {
	r := c.reader
	declared, err := catalog.Find(r.config.Protocol, c.name)
	if err != nil {
		return err
	}
	call, err := declared.Prepare(c.Args)
	if err != nil {
		return err
	}
	job := readers.Job{Call: call, Allow: *r.allow.Load(), Expires: c.deadline(expiry), Done: c.done}
	switch c.level = call.Level; {
	case call.Level > job.Allow:
		return readers.Forbidden.Errorf("this is a %s command, and the reader allows %s: set readers.%s.allow, or commands.allow, to %q",
			call.Level, job.Allow, c.readerName, call.Level)
	case !job.Expires.IsZero() && time.Until(job.Expires) <= 0:
		return readers.Expired.Errorf("not run, since it had expired on arrival; the agent's time is %s", c.arrived.UTC().Format(time.RFC3339))
	case c.name == catalog.GetPresent.Name:
		c.done(call.Run(r.present))
		return nil
	}
	return r.enqueue(job)
}

// deadline returns the earlier of the payload's and the MQTT message's expiry, on the monotonic clock.
func (c *command) deadline(expiry time.Duration) time.Time {
	if c.Expires != nil {
		if left := max(c.Expires.Sub(c.arrived), -time.Second); expiry == 0 || left < expiry {
			return c.arrived.Add(left)
		}
	}
	if expiry == 0 {
		return time.Time{}
	}
	return c.arrived.Add(expiry)
}

func (c *command) done(result any, err error) {
	c.reader.replies.recordReply(c.ID, c.finish(result, err, time.Since(c.arrived)), true)
}

// finish sends the reply, and returns its payload.
func (c *command) finish(result any, err error, took time.Duration) []byte {
	reply, outcome := envelope.NewReply(c.ID, c.name, result, err), "ok"
	if !reply.OK {
		outcome = string(reply.Error.Code)
	}
	payload := envelope.JSON(reply)
	c.send(payload, outcome, took)
	return payload
}

// repeat sends the reply that an earlier command with this id got.
func (c *command) repeat(payload []byte) { c.send(payload, "repeated", 0) }

func (c *command) send(payload []byte, outcome string, took time.Duration) {
	var reader, name string // only names of ours become metric labels
	if c.reader != nil {
		reader = c.readerName
	}
	if c.known {
		name = c.name
	}
	c.agent.metrics.Command(reader, name, outcome, took)

	// Of the arguments only the tag is logged, since any other may be or hold a password.
	audit := []any{"reader", fmt.Sprintf("%.64s", c.readerName), "command", c.name, "id", c.ID, "outcome", outcome}
	if text, ok := c.Args["tag"].(string); ok && c.level != readers.None {
		var tag event.Hex
		_ = tag.UnmarshalText([]byte(text)) // it has passed the command's checks
		audit = append(audit, "tag", tag.String())
	}
	if c.level != readers.None {
		audit = append(audit, "needs", c.level.String(), "took", took.Round(time.Millisecond).String())
	}
	c.agent.log.Info("command", audit...)

	reply := c.replyTo
	reply.Payload = payload
	c.agent.uplink.Send(reply)
}
