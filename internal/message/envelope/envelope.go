// Package envelope holds the messages that are not events: status, command requests and replies.
package envelope

import (
	"bytes"
	"encoding/json"
	"errors"
	"maps"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/internal/userfile"
	"github.com/rfid-agent/rfid-agent/readers"
)

// The states of an agent or a reader.
const (
	Online  = "online"
	Offline = "offline"
)

// MaxRequest is the largest command payload, in bytes.
const MaxRequest = 64 << 10

// AgentStatus is the agent's retained status, and its will.
type AgentStatus struct {
	State   string     `json:"state"`
	Version string     `json:"version"`
	Started event.Time `json:"started"`

	MetricsInterval float64 `json:"metrics_interval_seconds,omitempty"` // 0 if it publishes no metrics
}

// ReaderStatus is a reader's retained status.
type ReaderStatus struct {
	State     string     `json:"state"`
	Since     event.Time `json:"since"`
	Protocol  string     `json:"protocol"`
	Inventory bool       `json:"inventory"` // it runs whenever the reader is online
	event.Device
	LastError string `json:"last_error,omitempty"`
}

// Request is a command's payload.
type Request struct {
	ID      string         `json:"id,omitempty" len:"0..128"`
	Args    map[string]any `json:"args,omitempty"`
	Expires *Deadline      `json:"expires,omitempty"`
}

// Deadline is the time after which a command must not start.
type Deadline struct{ event.Time }

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Deadline) UnmarshalText(text []byte) (err error) {
	if d.Time.Time, err = time.Parse(time.RFC3339, string(text)); err != nil {
		return errors.New(`must be a time with its zone, such as "2026-03-01T09:30:05Z"`)
	}
	return nil
}

// ParseRequest reads a payload, which may be empty. Beside an error it returns the id, if there is one.
func ParseRequest(payload []byte) (r Request, err error) {
	if len(payload) > MaxRequest {
		return r, readers.BadRequest.Errorf("payload: has %d bytes, and the limit is %d", len(payload), MaxRequest)
	}
	if payload = bytes.TrimSpace(userfile.UTF8(payload)); len(payload) == 0 {
		return r, nil
	}
	value, err := schema.ParseJSON(payload)
	if err != nil {
		return r, readers.BadRequest.Errorf("payload: %v", err)
	}
	document, ok := value.(map[string]any)
	if !ok {
		return r, readers.BadRequest.Errorf(`payload: must be an object such as {"id":"42","args":{}}`)
	}
	maps.DeleteFunc(document, func(_ string, v any) bool { return v == nil }) // as many encoders write an unset field
	if problems := schema.Fill(&r, document, ""); problems != nil {
		if problems[0].Path == "id" {
			r.ID = ""
		}
		return r, readers.BadRequest.Errorf("%v", problems[0])
	}
	return r, nil
}

// Reply answers a Request.
type Reply struct {
	ID      string          `json:"id,omitempty"`
	Command string          `json:"command"`
	OK      bool            `json:"ok"`
	Result  json.RawMessage `json:"result,omitempty"`
	Error   *readers.Error  `json:"error,omitempty"`
}

// NewReply returns the reply for a command's outcome.
func NewReply(id, command string, result any, err error) Reply {
	r := Reply{ID: id, Command: command}
	if err == nil {
		r.Result, err = json.Marshal(result)
	}
	if r.OK = err == nil; !r.OK {
		r.Error = readers.AsError(err)
	}
	return r
}

// JSON encodes a message whose type cannot fail to encode.
func JSON(message any) []byte {
	payload, err := json.Marshal(message)
	if err != nil {
		panic(err)
	}
	return payload
}
