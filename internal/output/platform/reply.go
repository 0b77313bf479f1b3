package platform

import (
	"encoding/json"

	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/readers"
)

// FitReply decodes a command's reply. A result that makes it longer than limit becomes an error that
// says so, since the caller would otherwise get no answer at all.
func FitReply(encoded []byte, limit int) (reply envelope.Reply) {
	_ = json.Unmarshal(encoded, &reply) // the agent has just encoded it
	if len(encoded) <= limit || !reply.OK {
		return reply
	}
	err := readers.OutOfRange.Errorf("the command ran, but its reply has %d bytes, and the platform takes %d", len(encoded), limit)
	return envelope.NewReply(reply.ID, reply.Command, nil, err)
}
