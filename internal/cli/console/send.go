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
	"time"

	"github.com/rfid-agent/rfid-agent/internal/cli/printable"
	"github.com/rfid-agent/rfid-agent/internal/message/catalog"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output/uplink"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/internal/schema"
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

// Send sends one command, and waits for its reply until ctx ends.
func Send(ctx context.Context, o uplink.Options, tree topics.Tree, reader, command string, args map[string]any) (envelope.Reply, error) {
	request := envelope.Request{ID: strings.ToLower(rand.Text()[:12]), Args: args}
	replies := make(chan envelope.Reply, 1)
	o.Subscribe = []string{tree.Reader(reader, topics.Reply)}
	o.OnMessage = func(m uplink.Message) {
		var reply envelope.Reply
		if json.Unmarshal(m.Payload, &reply) == nil && reply.ID == request.ID && len(replies) == 0 {
			replies <- reply
		}
	}
	m := uplink.Message{Topic: tree.Command(reader, command), Payload: envelope.JSON(request)}
	if len(m.Payload) > envelope.MaxRequest {
		return envelope.Reply{}, fmt.Errorf("the command has %d bytes, and the limit is %d", len(m.Payload), envelope.MaxRequest)
	}
	client, err := uplink.Dial(ctx, o)
	if err != nil {
		return envelope.Reply{}, err
	}
	defer client.Close()
	if deadline, ok := ctx.Deadline(); ok {
		m.Expiry = time.Until(deadline) // relative, so that it needs no agreement of clocks
	}
	if err := client.Publish(ctx, m); err != nil {
		return envelope.Reply{}, err
	}
	select {
	case reply := <-replies:
		return reply, nil
	case <-client.Done():
		if len(replies) > 0 { // it came just before the end
			return <-replies, nil
		}
		return envelope.Reply{}, fmt.Errorf("no reply, and the command may have run: %w", client.Err())
	case <-ctx.Done():
		return envelope.Reply{}, fmt.Errorf("no reply on %s: is the agent online? If so, the command may have run", o.Subscribe[0])
	}
}

// OnlyAgent returns the name of the one agent that is online under a prefix. It never picks among several.
func OnlyAgent(ctx context.Context, o uplink.Options, prefix string) (string, error) {
	const patience, settling = 2 * time.Second, 250 * time.Millisecond // nothing marks the last retained message
	var mu sync.Mutex
	var online []string
	quiet := time.NewTimer(time.Hour)
	o.Subscribe = []string{topics.Tree{Prefix: prefix, Agent: "+"}.Own(topics.Status)}
	o.OnMessage = func(m uplink.Message) {
		var status envelope.AgentStatus
		mu.Lock()
		defer mu.Unlock()
		if json.Unmarshal(m.Payload, &status) == nil && status.State == envelope.Online {
			online = append(online, strings.Split(strings.TrimPrefix(m.Topic, prefix), "/")[1])
			quiet.Reset(settling)
		}
	}
	client, err := uplink.Dial(ctx, o)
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
		return "", errors.New("no agent is online under the prefix " + prefix + ": check --url and --prefix, or name one with --agent")
	case 1:
		return online[0], nil
	}
	return "", errors.New("several agents are online: choose one with --agent from " + printable.Text(strings.Join(online, ", ")))
}
