package console

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"

	"github.com/rfid-agent/rfid-agent/internal/cli/printable"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
)

// mostReplyBytes is well above the longest list of tags.
const mostReplyBytes = 16 << 20

// HTTPAgent is an agent that takes commands over HTTP.
type HTTPAgent struct {
	URL                *url.URL          // with no login
	Transport          http.RoundTripper // used by itself, so that no redirect is followed
	Username, Password string
}

// Send is the package's Send with no broker.
func (a HTTPAgent) Send(ctx context.Context, reader, command string, args map[string]any) (envelope.Reply, error) {
	address := a.URL.JoinPath("api/readers", reader, "commands", command).String()
	return byAgentsClock(ctx, args, func(r envelope.Request) (envelope.Reply, error) { return a.post(ctx, address, r) })
}

func (a HTTPAgent) post(ctx context.Context, address string, r envelope.Request) (reply envelope.Reply, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, address, bytes.NewReader(envelope.JSON(r)))
	if err != nil {
		return reply, err
	}
	request.Header.Set("Content-Type", "application/json")
	request.SetBasicAuth(a.Username, a.Password)
	response, err := a.Transport.RoundTrip(request)
	if failure, ok := errors.AsType[*net.OpError](err); ok && failure.Op == "dial" {
		return reply, fmt.Errorf("%w (is the agent running?)", err)
	} else if err != nil {
		return reply, fmt.Errorf("no reply from %s, and the command may have run: %w", a.URL, err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, mostReplyBytes))
	switch {
	case err != nil:
		return reply, fmt.Errorf("the reply from %s was cut, and the command may have run: %w", a.URL, err)
	case response.StatusCode == http.StatusUnauthorized:
		return reply, fmt.Errorf("%s answered 401: give its http.password with -c, or in RFID_AGENT_HTTP__PASSWORD", a.URL)
	case json.Unmarshal(body, &reply) != nil || reply.Command == "":
		return reply, fmt.Errorf("%s answered %d: %.200s", a.URL, response.StatusCode, printable.Text(string(bytes.TrimSpace(body))))
	}
	return reply, nil
}
