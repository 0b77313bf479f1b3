package uplink

import (
	"errors"
	"fmt"
)

// A code is an MQTT 5 reason code. Answers in 3.1.1 are translated to it.
type code byte

const (
	unspecified        code = 0x80
	unsupportedVersion code = 0x84
	clientIDInvalid    code = 0x85
	badPassword        code = 0x86
	notAuthorized      code = 0x87
	unavailable        code = 0x88
	busy               code = 0x89
	takenOver          code = 0x8E
	topicInvalid       code = 0x90
	tooLarge           code = 0x95
	rateTooHigh        code = 0x96
	quotaExceeded      code = 0x97
	payloadInvalid     code = 0x99
	retainUnsupported  code = 0x9A
	qosUnsupported     code = 0x9B
)

var meanings = map[code]string{
	0x00:               "no reason given",
	unspecified:        "no reason given",
	0x81:               "malformed packet",
	0x82:               "protocol error",
	0x83:               "refused for a reason of the broker's own",
	unsupportedVersion: `MQTT version not supported (set version = "auto")`,
	clientIDInvalid:    "client id not valid (change client_id)",
	badPassword:        "wrong user name or password",
	notAuthorized:      "not authorized (check the broker's ACL)",
	unavailable:        "broker unavailable",
	busy:               "broker busy",
	0x8A:               "client banned",
	0x8B:               "broker shutting down",
	0x8D:               "keep-alive timed out",
	takenOver:          "another client uses the same client id (give each its own client_id)",
	0x8F:               "topic filter not valid",
	topicInvalid:       "topic not valid",
	tooLarge:           "message too large",
	rateTooHigh:        "message rate too high (set max_rate)",
	quotaExceeded:      "quota exceeded (raise it, or set batch and max_rate)",
	payloadInvalid:     "payload not valid",
	retainUnsupported:  "retain not supported (set retain = false)",
	qosUnsupported:     "QoS not supported",
}

func (c code) Error() string {
	if meaning, ok := meanings[c]; ok {
		return meaning
	}
	return fmt.Sprintf("reason code 0x%02X", byte(c))
}

func (c code) refused() bool { return c >= 0x80 }

// aboutPace reports whether the broker asks for less.
func (c code) aboutPace() bool { return c == quotaExceeded || c == rateTooHigh || c == busy }

// aboutTopic reports whether any other payload on the same topic would be refused too.
func (c code) aboutTopic() bool {
	return c == notAuthorized || c == topicInvalid || c == retainUnsupported || c == qosUnsupported
}

// aboutPayload reports whether the broker says that the payload is at fault.
func (c code) aboutPayload() bool { return c == tooLarge || c == payloadInvalid }

// A verdict is a reason code, with the broker's own words if it gave any.
type verdict struct {
	code
	reason string
}

func (v verdict) Error() string {
	if v.reason == "" {
		return v.code.Error()
	}
	return fmt.Sprintf("%s; the broker says %q", v.code.Error(), clip(v.reason))
}

func (v verdict) Unwrap() error { return v.code }

// codeOf returns the reason code in an error, or 0 for a hang-up or silence.
func codeOf(err error) code {
	c, _ := errors.AsType[code](err)
	return c
}

// clip shortens a text that a stranger chose.
func clip(text string) string { return text[:min(len(text), 200)] }
