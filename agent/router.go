package agent

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/message/catalog"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/readers"
)

// command is one inbound command, from its arrival to its reply and audit line.
type command struct {
	output.Command
	agent   *Agent
	arrived time.Time
	client  string // the address of its sender, if it came over HTTP

	reader   *reader         // nil if there is none of that name
	declared readers.Command // zero if the reader has no such command
	unknown  error           // why that is
	level    readers.Level   // what it needs, once its arguments have passed
}

func (a *Agent) newCommand(in output.Command) *command {
	in.Name = fmt.Sprintf("%.64s", in.Name)
	c := &command{Command: in, agent: a, arrived: time.Now(), reader: (*a.readers.Load())[in.Reader]}
	if c.reader != nil {
		c.declared, c.unknown = catalog.Find(c.reader.config.Protocol, c.Name)
	}
	return c
}

// route takes a command from the profile. It never waits for a reader.
func (a *Agent) route(in output.Command) { a.newCommand(in).route() }

// route sees to it that the command gets one reply.
func (c *command) route() {
	if err := c.screen(); err != nil {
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
	if err = cmp.Or(c.Malformed, c.unknown); err == nil {
		err = c.admit()
	}
	if err != nil {
		c.reader.replies.recordReply(c.ID, c.finish(nil, err, 0), false)
	}
}

// screen refuses what must not even use up its id.
func (c *command) screen() error {
	if c.reader == nil {
		names := slices.Sorted(maps.Keys(*c.agent.readers.Load()))
		unknown := readers.UnknownReader.Errorf("this agent has no such reader; %s", schema.Suggest(c.Reader, names))
		return cmp.Or[error](c.Refused, unknown)
	}
	return c.Refused
}

// admit checks the command, and runs or queues it. After an error, nothing has been sent to the device.
func (c *command) admit() error {
	r := c.reader
	call, err := c.declared.Prepare(c.Args)
	if err != nil {
		return err
	}
	job := readers.Job{Call: call, Allow: *r.allow.Load(), Expires: c.deadline(c.Expiry), Done: c.done}
	c.level = call.Level
	if c.client != "" {
		allow := c.agent.config.HTTP.Allow
		if call.Level > allow {
			return readers.Forbidden.Errorf("this is a %s command, and HTTP allows %s: set http.allow to %[1]q", call.Level, allow)
		}
		job.Allow = min(job.Allow, allow)
	}
	switch {
	case call.Level > job.Allow:
		return readers.Forbidden.Errorf(
			"this is a %s command, and the reader allows %s: set readers.%s.allow, or commands.allow, to %q",
			call.Level, job.Allow, c.Reader, call.Level)
	case !job.Expires.IsZero() && time.Until(job.Expires) <= 0:
		return readers.Expired.Errorf("not run, since it had expired on arrival; the agent's time is %s",
			c.arrived.UTC().Format(time.RFC3339))
	case c.Name == catalog.GetPresent.Name:
		return c.agent.queries.add(func() { c.done(call.Run(r.pipeline.present)) })
	case c.Name == catalog.Locate.Name:
		return c.agent.queries.add(func() { c.done(call.Run(c.agent.locate)) })
	case call.Level == readers.Read:
		return r.queue.add(job, readLane)
	case c.Name == "stop_inventory", c.Name == "set_output":
		return r.queue.add(job, urgentLane)
	}
	return r.queue.add(job, otherLane)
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
	c.reader.replies.recordReply(c.ID, c.finish(result, err, time.Since(c.arrived)), c.level > readers.Read)
}

// finish sends the reply, and returns its payload.
func (c *command) finish(result any, err error, took time.Duration) []byte {
	reply, outcome := envelope.NewReply(c.ID, c.Name, result, err), "ok"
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
	var reader string // only names of ours become metric labels
	if c.reader != nil {
		reader = c.Reader
	}
	c.agent.metrics.Command(reader, c.declared.Name, outcome, took)

	// Of the arguments only the tag is logged, since any other may be or hold a password.
	audit := []any{"reader", fmt.Sprintf("%.64s", c.Reader), "command", c.Name, "id", c.ID, "outcome", outcome}
	if c.client != "" {
		audit = append(audit, "client", c.client)
	}
	if text, ok := c.Args["tag"].(string); ok && c.level != readers.None {
		var tag event.Hex
		_ = tag.UnmarshalText([]byte(text)) // it has passed the command's checks
		audit = append(audit, "tag", tag.String())
	}
	if c.level != readers.None {
		audit = append(audit, "needs", c.level.String(), "took", took.Round(time.Millisecond).String())
	}
	c.agent.log.Info("command", audit...)
	c.Reply(payload)
}
