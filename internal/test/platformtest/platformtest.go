// Package platformtest has a strict stand-in for the service behind each value of mqtt.profile. A stand-in
// shares no code with its profile, and refuses what the service is documented to refuse.
//
// Each one is set up for an agent with the id "gw".
package platformtest

import (
	"context"
	"net"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
)

const agent = "gw"

// A Service is a stand-in as a test sees it. Its methods may be called from any goroutine.
type Service interface {
	// Keys returns the config lines that choose the profile and log in. They leave out mqtt.url.
	Keys() []string
	// Listen serves on a free port of loopback, and returns the URL.
	Listen() string
	// DialContext serves one connection in memory, as testing/synctest needs. Only the address's port counts.
	DialContext(ctx context.Context, network, address string) (net.Conn, error)

	// Events returns what a user of the service would find there. It may hold an event twice.
	Events() []event.Event
	// Online reports whether the service shows a reader as online, and would pass it a command.
	Online(reader string) bool
	// Call sends a command whose arguments are a JSON object.
	Call(reader, command, args string) *Call
	// Refusals says, a line for each, what the service has refused or ignored.
	Refusals() []string

	// SetDown ends all connections and takes no new ones, or takes them again.
	SetDown(down bool)
	// WithholdAcks makes the service store what it gets, but acknowledge nothing.
	WithholdAcks(on bool)
	// LimitRate lowers the publishes a second, as a cheaper plan would.
	LimitRate(perSecond int)
	// LimitPayload makes the service hang up on a larger payload, and announces nothing.
	LimitPayload(bytes int)
}

// New returns the stand-in for a profile.
func New(t testing.TB, profile string) Service {
	t.Helper()
	switch profile {
	case "native":
		return NewBroker(t)
	case "aws-iot":
		return NewAWS(t)
	case "azure-event-grid":
		return NewEventGrid(t)
	case "azure-iot-hub":
		return NewIoTHub(t)
	case "thingsboard":
		return NewThingsBoard(t)
	}
	t.Fatalf("the profile %s has no stand-in", profile)
	return nil
}

// A Call is a command that a stand-in has sent.
type Call struct {
	server  *server
	send    func()
	answers []Answer
}

// An Answer is a command's reply.
type Answer struct {
	envelope.Reply
	Status int // of a direct method
}

// Repeat sends the command again, in the way in which the service or a caller would repeat it.
func (c *Call) Repeat() { c.server.locked(c.send) }

// Answers returns the replies so far.
func (c *Call) Answers() []Answer { return read(c.server, func() []Answer { return c.answers }) }
