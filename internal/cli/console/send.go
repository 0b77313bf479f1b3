package console

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/cli/printable"
	"github.com/rfid-agent/rfid-agent/internal/message/catalog"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output/mqtt"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/topics"
)

// Arguments turns key=value words into a command's arguments. Each value gets the type that the
// command declares for its key, so that tag=1234 stays text and offset=4 becomes a number.
func Arguments(command string, words []string) (map[string]any, error) {
	declared := map[string]schema.Field{}
	for _, p := range protocols.All {
		if c, err := catalog.Find(p, command); err == nil {
			for _, f := range schema.Fields(c.Args) {
				declared[f.Name] = f
			}
		}
	}
	args := map[string]any{}
	for i, word := range words {
		key, value, found := strings.Cut(word, "=")
		if _, repeated := args[key]; !found || repeated {
			return nil, fmt.Errorf("argument %d must be key=value, with a key of its own", i+1)
		}
		if args[key] = value; declared[key].Type != nil {
			args[key] = declared[key].Convert(value)
		}
	}
	return args, nil
}

// Send sends one command, and waits for its reply until ctx ends. The command expires then too.
func Send(ctx context.Context, o mqtt.Options, tree topics.Tree, reader, command string, args map[string]any) (envelope.Reply, error) {
	c := &call{topic: tree.Command(reader, command), replyTopic: tree.Reader(reader, topics.Reply)}
	c.replies = make(chan envelope.Reply, 1)
	if size := len(envelope.JSON(newRequest(ctx, args, 0))); size > envelope.MaxRequest {
		return envelope.Reply{}, fmt.Errorf("the command has %d bytes, and the limit is %d", size, envelope.MaxRequest)
	}
	o.Subscribe, o.OnMessage = []string{c.replyTopic}, c.receive
	client, err := mqtt.Dial(ctx, o)
	if err != nil {
		return envelope.Reply{}, err
	}
	defer client.Close()
	return byAgentsClock(ctx, args, func(r envelope.Request) (envelope.Reply, error) { return c.try(ctx, client, r) })
}

// newRequest returns a request that expires with ctx, as far as the clocks agree.
func newRequest(ctx context.Context, args map[string]any, agentAhead time.Duration) envelope.Request {
	r := envelope.Request{ID: strings.ToLower(rand.Text()[:12]), Args: args}
	if deadline, ok := ctx.Deadline(); ok {
		r.Expires = &envelope.Deadline{Time: event.At(deadline.Add(agentAhead))}
	}
	return r
}

// byAgentsClock tries a request, and once more if it had expired on arrival while we are still waiting.
// It has not run then, and the agent's clock is ahead of ours.
func byAgentsClock(ctx context.Context, args map[string]any, try func(envelope.Request) (envelope.Reply, error)) (envelope.Reply, error) {
	reply, err := try(newRequest(ctx, args, 0))
	if agentTime, ok := timeOfEarlyExpiry(reply); ok && ctx.Err() == nil {
		return try(newRequest(ctx, args, time.Until(agentTime)))
	}
	return reply, err
}

// timeOfEarlyExpiry returns the agent's time from a reply that says that the command had expired when it came.
func timeOfEarlyExpiry(reply envelope.Reply) (time.Time, bool) {
	if reply.Error == nil || reply.Error.Code != readers.Expired {
		return time.Time{}, false
	}
	_, text, _ := strings.Cut(reply.Error.Message, "the agent's time is ")
	at, err := time.Parse(time.RFC3339, text)
	return at, err == nil
}

// A call is one command on its way.
type call struct {
	topic, replyTopic string
	id                atomic.Pointer[string] // of the latest try
	replies           chan envelope.Reply
}

func (c *call) receive(m mqtt.Message) {
	var reply envelope.Reply
	if id := c.id.Load(); id != nil && json.Unmarshal(m.Payload, &reply) == nil && reply.ID == *id && c.id.CompareAndSwap(id, nil) {
		c.replies <- reply
	}
}

func (c *call) try(ctx context.Context, client *mqtt.Client, r envelope.Request) (envelope.Reply, error) {
	c.id.Store(&r.ID)
	m := mqtt.Message{Topic: c.topic, Payload: envelope.JSON(r)}
	if deadline, ok := ctx.Deadline(); ok { // MQTT 5's expiry needs no clocks, but stops once the broker has sent the message
		m.Expiry = time.Until(deadline)
	}
	if err := client.Publish(ctx, m); err != nil {
		return envelope.Reply{}, err
	}
	select {
	case reply := <-c.replies:
		return reply, nil
	case <-client.Done():
		if len(c.replies) > 0 { // it came just before the end
			return <-c.replies, nil
		}
		return envelope.Reply{}, fmt.Errorf("no reply, and the command may have run: %w", client.Err())
	case <-ctx.Done():
		return envelope.Reply{}, fmt.Errorf("no reply on %s: is the agent online? If so, the command may have run", c.replyTopic)
	}
}

// OnlyAgent returns the name of the one agent that is online under a prefix. It never picks among several.
func OnlyAgent(ctx context.Context, o mqtt.Options, prefix string) (string, error) {
	const patience, settling = 2 * time.Second, 250 * time.Millisecond // nothing marks the last retained message
	var mu sync.Mutex
	var online []string
	quiet := time.NewTimer(time.Hour)
	o.Subscribe = []string{topics.Tree{Prefix: prefix, Agent: "+"}.Own(topics.Status)}
	o.OnMessage = func(m mqtt.Message) {
		var status envelope.AgentStatus
		mu.Lock()
		defer mu.Unlock()
		if json.Unmarshal(m.Payload, &status) == nil && status.State == envelope.Online {
			online = append(online, strings.Split(strings.TrimPrefix(m.Topic, prefix), "/")[1])
			quiet.Reset(settling)
		}
	}
	client, err := mqtt.Dial(ctx, o)
	if err != nil {
		return "", err
	}
	select {
	case <-quiet.C:
	case <-time.After(patience):
	}
	client.Close()
	mu.Lock()
	defer mu.Unlock()
	slices.Sort(online)
	switch online = slices.Compact(online); len(online) {
	case 0:
		return "", errors.New("no agent is online under the prefix " + prefix + ": check --url and --prefix, or name one with --agent " +
			"(AWS IoT Core, RabbitMQ and retain = false always need that, since they show no retained status to a wildcard)")
	case 1:
		return online[0], nil
	}
	return "", errors.New("several agents are online: choose one with --agent from " + printable.Text(strings.Join(online, ", ")))
}
