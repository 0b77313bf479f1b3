package mqtt

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"

	"github.com/gorilla/websocket"

	"github.com/rfid-agent/rfid-agent/internal/output/remote"
)

var (
	errNoAnswer       = errors.New("the broker closed the connection without answering (check the URL's scheme and port, and version)")
	errNotMQTT        = errors.New("the answer is not MQTT (check the URL's scheme and port)")
	errMalformed      = errors.New("the broker sent a packet that is malformed or out of place")
	errDisconnected   = errors.New("the broker disconnected us")
	errSilent         = errors.New("the link is silent: the broker did not answer within two keep-alives (check the network)")
	errClosed         = errors.New("the connection is closed")
	errHungUp         = errors.New("the broker closed the connection")
	errUnacknowledged = errors.New("the link is silent: no acknowledgement within two keep-alives " +
		"(check the network, and the broker's ACL and rate limit)")
)

// explain says why a connection was not accepted, in words that stay the same from one
// attempt to the next.
func (e *endpoint) explain(err error) error {
	var (
		answer    verdict
		untrusted *tls.CertificateVerificationError
		notTLS    tls.RecordHeaderError
		op        *net.OpError
	)
	errors.As(err, &op)
	alert := op != nil && op.Op == "remote error"
	switch {
	case errors.Is(err, errProxy):
		return err
	case errors.Is(err, errMalformed):
		return errNotMQTT
	case errors.Is(err, notAuthorized):
		const login = "the broker refused the login: not authorized (wrong user name or password, or a client id that its ACL forbids)"
		return errors.New(strings.Replace(err.Error(), notAuthorized.Error(), login, 1))
	case errors.As(err, &answer):
		return fmt.Errorf("the broker refused the connection: %w", answer)
	case errors.As(err, &untrusted):
		return remote.ExplainCertificate("broker", untrusted)
	case errors.As(err, &notTLS):
		return errors.New("the broker does not speak TLS on this port (check the URL's scheme and port)")
	case e.askedForCertificate.Load() && (alert || hungUp(err)):
		// In TLS 1.3 the refusal comes after the handshake, and a reset can overtake its alert.
		if e.certFile == "" {
			return errors.New("the broker asks for a client certificate and closed the connection (set cert_file and key_file)")
		}
		return fmt.Errorf("the broker closed the connection on seeing client certificate %s "+
			"(check that it is in date and that the broker trusts its CA)", e.certFile)
	case hungUp(err):
		return errNoAnswer
	case errors.Is(err, context.DeadlineExceeded):
		return errSilent
	case errors.Is(err, websocket.ErrBadHandshake):
		return errors.New("the broker refused the WebSocket handshake (check the URL's port and path, often /mqtt)")
	case op != nil:
		return fmt.Errorf("cannot reach the broker: %w", op.Err)
	}
	return err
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

// explainFlapping names the usual causes when connections end soon after they were accepted, again and again.
// Only some brokers say that it was a clash of client ids.
func explainFlapping(clientID string, idle bool) error {
	if idle {
		return errors.New("the connection keeps being closed while it is idle " +
			"(if a load balancer or firewall drops idle connections, set keep_alive below its limit)")
	}
	return fmt.Errorf("the broker keeps closing the connection soon after accepting it "+
		"(does another client use the client id %s? has the broker a rate limit, which needs max_rate?)", clientID)
}

// hungUp reports whether the other side ended the connection.
func hungUp(err error) bool {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return (op.Op == "read" || op.Op == "write") && !op.Timeout()
	}
	_, closedWebSocket := errors.AsType[*websocket.CloseError](err)
	return closedWebSocket || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.ErrClosedPipe)
}

// withoutAddresses leaves out of a network error the port numbers that differ from one attempt to the next.
func withoutAddresses(err error) string {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return withoutAddresses(op.Err)
	}
	return err.Error()
}
