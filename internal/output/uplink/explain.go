package uplink

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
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
	takenOver          code = 0x8E
	topicInvalid       code = 0x90
	tooLarge           code = 0x95
	payloadInvalid     code = 0x99
	retainUnsupported  code = 0x9A
	qosUnsupported     code = 0x9B
)

var meanings = map[code]string{
	0x00:               "no reason given",
	unspecified:        "no reason given",
	0x81:               "malformed packet",
	0x82:               "protocol error",
	unsupportedVersion: `MQTT version not supported (set version = "auto")`,
	clientIDInvalid:    "client id not valid (change client_id)",
	badPassword:        "wrong user name or password",
	notAuthorized:      "not authorized (check the broker's ACL)",
	unavailable:        "broker unavailable",
	0x89:               "broker busy",
	0x8A:               "client banned",
	0x8B:               "broker shutting down",
	0x8D:               "keep-alive timed out",
	takenOver:          "another client uses the same client id (give each its own client_id)",
	0x8F:               "topic filter not valid",
	topicInvalid:       "topic not valid",
	tooLarge:           "message too large",
	0x96:               "message rate too high (set max_rate)",
	0x97:               "quota exceeded (raise it, or set batch and max_rate)",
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

// final reports whether the same message would be refused again, whatever an operator mends.
func (c code) final() bool { return c == topicInvalid || c == tooLarge || c == payloadInvalid }

var (
	errNoAnswer       = errors.New("the broker closed the connection without answering (check the URL's scheme and port, and version)")
	errHungUp         = errors.New("the broker closed the connection")
	errUnacknowledged = errors.New("the link is silent: no acknowledgement within two keep-alives (check the network, and the broker's ACL and rate limit)")
)

// explainConnect says why a connection was not accepted, in words that stay the same from one
// attempt to the next.
func explainConnect(err error, o Options, askedForCertificate bool) error {
	var (
		answer    code
		untrusted *tls.CertificateVerificationError
		notTLS    tls.RecordHeaderError
		op        *net.OpError
	)
	errors.As(err, &op)
	alert := op != nil && op.Op == "remote error"
	switch {
	case errors.Is(err, notAuthorized):
		return errors.New("the broker refused the login: not authorized (wrong user name or password, or a client id or will topic that its ACL forbids)")
	case errors.As(err, &answer):
		return fmt.Errorf("the broker refused the connection: %w", answer)
	case errors.As(err, &untrusted):
		return explainCertificate(untrusted.Err)
	case errors.As(err, &notTLS):
		return errors.New("the broker does not speak TLS on this port (check the URL's scheme and port)")
	case askedForCertificate && (alert || hungUp(err)):
		// In TLS 1.3 the refusal comes after the handshake, and a reset can overtake its alert.
		if o.TLS.CertFile == "" {
			return errors.New("the broker asks for a client certificate and closed the connection (set cert_file and key_file)")
		}
		return fmt.Errorf("the broker closed the connection on seeing client certificate %s (check that it is in date and that the broker trusts its CA)", o.TLS.CertFile)
	case hungUp(err):
		return errNoAnswer
	case errors.Is(err, context.DeadlineExceeded):
		return errSilent
	case strings.Contains(err.Error(), "websocket: bad handshake"):
		return errors.New("the broker refused the WebSocket handshake (check the URL's port and path, often /mqtt)")
	case op != nil:
		return fmt.Errorf("cannot reach the broker: %w", op.Err)
	}
	return err
}

func explainCertificate(err error) error {
	var invalid x509.CertificateInvalidError
	switch {
	case errors.As(err, new(x509.HostnameError)):
		return fmt.Errorf("the broker's certificate is for another name (check the URL or set server_name): %w", err)
	case errors.As(err, &invalid) && invalid.Reason == x509.Expired:
		return errors.New("the broker's certificate has expired or is not yet valid (check this machine's clock)")
	}
	return fmt.Errorf("the broker's certificate is not from a trusted CA (check ca_file): %w", err)
}

// explainLoss says why an accepted connection ended.
func explainLoss(err error) error {
	var op *net.OpError
	switch {
	case hungUp(err):
		return errHungUp
	case errors.As(err, &op):
		return fmt.Errorf("the connection broke: %w", op.Err)
	}
	return err
}

// explainFlapping names the usual causes when a broker accepts and then hangs up, again and again.
// Only some brokers say that it was a clash of client ids.
func explainFlapping(clientID, version string) error {
	hint := "forbid one of our topics"
	if version == version311 {
		hint += ", or need max_payload or retain = false"
	}
	return fmt.Errorf("the broker keeps closing the connection soon after accepting it (does another client use the client id %s? does the broker %s?)", clientID, hint)
}

// hungUp reports whether the other side ended the connection.
func hungUp(err error) bool {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return (op.Op == "read" || op.Op == "write") && !op.Timeout()
	}
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || strings.HasPrefix(err.Error(), "websocket: close")
}
