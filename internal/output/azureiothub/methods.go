package azureiothub

import (
	"bytes"
	"fmt"
	"net/http"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/output/platform"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/readers"
)

const (
	topicMethodCall   = "$iothub/methods/POST/"
	topicMethodAnswer = "$iothub/methods/res/%d/?$rid=%s"

	maxReply = 128_000
	// callerPatience is a direct method's default timeout. A call does not say when its caller gives up.
	callerPatience = 30 * time.Second
)

// call runs a direct method. The hub's request id names a call only within one connection, so it
// is not the command's id, and it must not be answered on a later connection.
func (p *profile) call(method, requestID string, payload []byte) {
	if requestID == "" {
		p.host.Log.Warn("ignored a direct method that has no request id")
		return
	}
	c := output.Command{Name: method}
	var request []byte
	if c.Reader, request, c.Refused = splitReader(payload); c.Refused == nil {
		c.Request, c.Malformed = envelope.ParseRequest(request)
	}
	if c.Expires == nil {
		c.Expiry = callerPatience
	}
	arrivedOn := p.connection.Load()
	c.Reply = func(encoded []byte) {
		reply := platform.FitReply(encoded, maxReply)
		if p.connection.Load() != arrivedOn {
			p.host.Log.Warn("a direct method gets no answer, since its connection has ended", "command", reply.Command, "id", reply.ID)
			return
		}
		p.host.Send(output.Message{Topic: fmt.Sprintf(topicMethodAnswer, statusOf(reply), requestID), Payload: envelope.JSON(reply)})
	}
	p.host.Run(c)
}

// splitReader takes the reader's name out of a method's payload, which leaves an ordinary request.
func splitReader(payload []byte) (reader string, request []byte, err error) {
	var value any
	if len(bytes.TrimSpace(payload)) > 0 {
		if value, err = schema.ParseJSON(payload); err != nil {
			return "", nil, readers.BadRequest.Errorf("payload: %v", err)
		}
	}
	document, _ := value.(map[string]any)
	if reader, _ = document["reader"].(string); reader == "" {
		return "", nil, readers.BadRequest.Errorf(`reader: is required, in a payload such as {"reader":"dock","args":{}}`)
	}
	delete(document, "reader")
	return reader, envelope.JSON(document), nil
}

func statusOf(reply envelope.Reply) int {
	if reply.OK {
		return http.StatusOK
	}
	switch reply.Error.Code {
	case readers.BadRequest:
		return http.StatusBadRequest
	case readers.Forbidden:
		return http.StatusForbidden
	case readers.UnknownReader, readers.UnknownCommand:
		return http.StatusNotFound
	case readers.Expired:
		return http.StatusRequestTimeout
	case readers.Busy:
		return http.StatusTooManyRequests
	case readers.Unsupported:
		return http.StatusNotImplemented
	case readers.Offline:
		return http.StatusServiceUnavailable
	case readers.Timeout:
		return http.StatusGatewayTimeout
	}
	return http.StatusBadGateway // the reader or the tag refused
}
