package thingsboard

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/message/catalog"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/output/platform"
	"github.com/rfid-agent/rfid-agent/readers"
)

const (
	maxReply = 60 << 10 // leaves room for the answer's own fields

	// callerPatience is ThingsBoard's default timeout. A call does not say when its caller gives up.
	callerPatience = 10 * time.Second
	// keptCallsTime is how soon after a device connects ThingsBoard sends the calls that it has kept for it.
	keptCallsTime = time.Second
)

type request struct {
	Device string `json:"device"`
	Data   struct {
		ID     *int64          `json:"id"`
		Method string          `json:"method"`
		Params json.RawMessage `json:"params"`
	} `json:"data"`
}

type answer struct {
	Device string         `json:"device"`
	ID     int64          `json:"id"`
	Data   envelope.Reply `json:"data"`
}

func (p *profile) Receive(m output.Message) {
	if m.Topic != topicRPC {
		return
	}
	var r request
	if err := json.Unmarshal(m.Payload, &r); err != nil || r.Device == "" || r.Data.ID == nil {
		p.host.Log.Warn("ignored an RPC that has no device or no id", "bytes", len(m.Payload))
		return
	}
	name, isReader := strings.CutPrefix(r.Device, p.agent+"-")
	call, earlierAnswer, repeated := p.calls.open(r.digest(), time.Now())
	send := func(payload []byte) {
		p.host.Send(output.Message{Topic: topicRPC, Payload: payload, Delivered: func() {
			p.calls.delivered(call, time.Now())
			if isReader {
				p.keepDisconnected(name)
			}
		}})
	}
	if repeated {
		p.host.Log.Info("command",
			"reader", fmt.Sprintf("%.64s", name), "command", fmt.Sprintf("%.64s", r.Data.Method), "outcome", "repeated")
		if earlierAnswer != nil { // or else it still runs, and its one answer serves both
			send(earlierAnswer)
		}
		return
	}

	c := output.Command{Reader: name, Name: r.Data.Method}
	c.Request, c.Malformed = parseParams(r.Data.Params)
	if c.Expires == nil {
		c.Expiry = callerPatience
	}
	switch {
	case !isReader:
		c.Refused = readers.UnknownReader.Errorf("this device is not a reader; call one named %s", p.device("READER"))
	case p.mayHaveRunBefore(c):
		c.Refused = readers.Busy.Errorf("not run now, since the agent has just started, and may have run this call before it stopped; " +
			"read back, and call again")
	}
	c.Reply = func(reply []byte) {
		payload := envelope.JSON(answer{Device: r.Device, ID: *r.Data.ID, Data: platform.FitReply(reply, maxReply)})
		p.calls.answered(call, payload)
		send(payload)
	}
	p.host.Run(c)
}

// digest covers more than the id, which counts from 0 for each device, and again when ThingsBoard restarts.
func (r request) digest() callDigest { return sha256.Sum256(envelope.JSON(r)) }

// mayHaveRunBefore reports whether c is a write that ThingsBoard may have kept from before this run of the agent.
// If the last run was killed before it could answer, the write has been done already.
func (p *profile) mayHaveRunBefore(c output.Command) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	r := p.readers[c.Reader]
	if r == nil || !r.firstLinked.IsZero() && time.Since(r.firstLinked) >= keptCallsTime {
		return false
	}
	declared, err := catalog.Find(r.Protocol, c.Name)
	return err == nil && declared.Level >= readers.Write
}

// parseParams reads a command's arguments. With the key "args" or "expires", which no command has
// as an argument, params is a whole request.
func parseParams(params json.RawMessage) (envelope.Request, error) {
	if slices.Contains([]string{"", "null", `""`}, string(params)) { // each is some widget's way to give none
		return envelope.Request{}, nil
	}
	var keys map[string]json.RawMessage
	if json.Unmarshal(params, &keys) != nil {
		return envelope.Request{}, readers.BadRequest.Errorf(`params: must be an object of the command's arguments, or {} for none`)
	}
	if keys["args"] != nil || keys["expires"] != nil {
		return envelope.ParseRequest(params)
	}
	return envelope.ParseRequest(fmt.Appendf(nil, `{"args":%s}`, params))
}
