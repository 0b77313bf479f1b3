package mqtt

import (
	"errors"
	"fmt"
	"slices"
)

// A code is an MQTT 5 reason code. Answers in 3.1.1 are translated to it.
type code byte

const (
	unspecified          code = 0x80
	unsupportedVersion   code = 0x84
	clientIDInvalid      code = 0x85
	badPassword          code = 0x86
	notAuthorized        code = 0x87
	unavailable          code = 0x88
	busy                 code = 0x89
	takenOver            code = 0x8E
	filterInvalid        code = 0x8F
	topicInvalid         code = 0x90
	tooLarge             code = 0x95
	rateTooHigh          code = 0x96
	quotaExceeded        code = 0x97
	payloadInvalid       code = 0x99
	retainUnsupported    code = 0x9A
	qosUnsupported       code = 0x9B
	wildcardsUnsupported code = 0xA2
)

var meanings = map[code]string{
	0x00:                 "no reason given",
	unspecified:          "no reason given",
	0x81:                 "malformed packet",
	0x82:                 "protocol error",
	0x83:                 "refused for a reason of the broker's own",
	unsupportedVersion:   `MQTT version not supported (set version = "auto")`,
	clientIDInvalid:      "client id not valid (change client_id)",
	badPassword:          "wrong user name or password",
	notAuthorized:        "not authorized (check the broker's ACL)",
	unavailable:          "broker unavailable",
	busy:                 "broker busy",
	0x8A:                 "client banned",
	0x8B:                 "broker shutting down",
	0x8C:                 "authentication method not supported (the agent logs in with a password or a certificate)",
	0x8D:                 "keep-alive timed out",
	takenOver:            "another client uses the same client id (give each its own client_id)",
	filterInvalid:        "topic filter not valid",
	topicInvalid:         "topic not valid",
	tooLarge:             "message too large",
	rateTooHigh:          "message rate too high (set max_rate)",
	quotaExceeded:        "quota exceeded (check the broker's limits)",
	payloadInvalid:       "payload not valid",
	retainUnsupported:    "retain not supported (set retain = false)",
	qosUnsupported:       "QoS not supported",
	0x93:                 "too many messages in flight",
	0x98:                 "ended by an administrator",
	0x9C:                 "use another server for now",
	0x9D:                 "server moved (change the URL)",
	0x9F:                 "connection rate too high",
	0xA0:                 "maximum connection time reached",
	wildcardsUnsupported: "wildcard subscriptions not supported",
}

func (c code) Error() string {
	if meaning, ok := meanings[c]; ok {
		return meaning
	}
	return fmt.Sprintf("reason code 0x%02X", byte(c))
}

// aboutPace reports whether the broker asks for less.
func (c code) aboutPace() bool { return c == quotaExceeded || c == rateTooHigh || c == busy }

// aboutTopic reports whether any other payload on the same topic would be refused too.
func (c code) aboutTopic() bool {
	return slices.Contains([]code{notAuthorized, filterInvalid, topicInvalid, retainUnsupported, qosUnsupported, wildcardsUnsupported}, c)
}

// aboutMessage reports whether a DISCONNECT with this code was for something that we sent.
func (c code) aboutMessage() bool {
	return c.aboutTopic() || c == tooLarge || c == payloadInvalid || c == quotaExceeded || c == rateTooHigh
}

// vague reports whether a DISCONNECT with this code says no more than a hang-up.
func (c code) vague() bool { return c < unsupportedVersion }

// A verdict is a reason code, with the broker's own words if it gave any.
type verdict struct {
	code
	reason string
	server string // to which the broker refers us
}

func (v verdict) Error() string {
	text := v.code.Error()
	if v.reason != "" {
		text += fmt.Sprintf("; the broker says %q", clip(v.reason))
	}
	if v.server != "" {
		text += fmt.Sprintf("; it refers to the server %q", clip(v.server))
	}
	return text
}

// orNil is the verdict as an error, which is nil for an acceptance.
func (v verdict) orNil() error {
	if v.code < unspecified {
		return nil
	}
	return v
}

func (v verdict) Unwrap() error { return v.code }

// codeOf returns the reason code in an error, or 0 for a hang-up or silence.
func codeOf(err error) code {
	c, _ := errors.AsType[code](err)
	return c
}

// clip shortens a text that a stranger chose.
func clip(text string) string { return text[:min(len(text), 200)] }
