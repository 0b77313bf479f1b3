// Package output is the seam between the agent and the broker. The agent deals in events, states and
// commands. A Profile turns them into one platform's topics and payloads when they are sent, so a
// backlog follows a change of agent id, prefix or profile.
package output

import (
	"log/slog"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/readers"
)

// A Profile is one platform's way of speaking MQTT. Its methods may be called from any goroutine,
// and none of them waits for the broker.
type Profile interface {
	// Session says what each connection starts with. It may be called before Start.
	Session() Session
	// Route says how a stream's events travel. The same stream always gets the same route.
	Route(Stream) Route
	// Start comes before all of the methods below, and announces the agent.
	Start(Host)

	// AddReader announces a reader that is new or was configured anew.
	AddReader(Reader)
	// SetStatus follows each change in an added reader's status.
	SetStatus(reader string, status envelope.ReaderStatus)
	// RemoveReader withdraws what was said of a reader.
	RemoveReader(reader string)

	// Receive takes a message from the broker. If it is a command, it goes to the Host's Run.
	Receive(Message)
}

// Session is what a connection starts with.
type Session struct {
	Will     Message  // also published at a clean stop; there is none if its topic is empty
	Commands []string // the filters on which commands arrive
	Notices  []string // further filters that the profile listens to
	// CheckRetained asks for the Retained flag on every command that the broker retains, and on the message
	// that clears one, even where the broker hides it. That can take two round trips for each command.
	CheckRetained bool
	// MaxInFlight, if above 0, limits the unacknowledged publishes, for a broker that does not state its limit.
	MaxInFlight int
	// RetainInterval is the least time between two retained publishes on one topic.
	RetainInterval time.Duration
	// Login, if set, is called before each connection with the configured login, and returns the one to use.
	Login func(configured Login) (Login, error)
}

// Login is who a connection says that it is.
type Login struct {
	ClientID, Username, Password string
	// RenewAfter, if above 0, is how long this login may be used. The agent then waits for what is
	// in flight, and connects again.
	RenewAfter time.Duration
}

// Reader is what a profile knows of a reader.
type Reader struct {
	Name     string
	Protocol *readers.Protocol
	Presence bool // its arrivals and departures are published
}

// Host is the agent as a profile sees it.
type Host struct {
	Publisher
	Run func(Command) // never waits for a reader
	Log *slog.Logger
}

// A Publisher sends what is not an event. No method blocks, and each keeps the message's bytes.
type Publisher interface {
	// SetState publishes m now and after each reconnect. The latest message with a key wins, and
	// states go out in the order in which their keys were first set.
	SetState(key string, m Message)
	// EndState is SetState for a key's last message, which is forgotten once the broker has it.
	EndState(key string, m Message)
	// Send publishes a reply ahead of any backlog.
	Send(m Message)
}

// Command is a request that has arrived for a reader.
type Command struct {
	Reader, Name string
	envelope.Request
	Expiry time.Duration // what is left of the message's own lifetime; 0: no limit

	Refused   error // why it must not run, nor use up its id
	Malformed error // why its payload could not be read

	// Reply sends an encoded envelope.Reply to whoever asked. It never blocks.
	Reply func(reply []byte)
}

// Message is one MQTT publish. The fields from ResponseTopic on exist only in MQTT 5.
type Message struct {
	Topic         string
	Payload       []byte
	Retained      bool
	ResponseTopic string
	Correlation   []byte
	ContentType   string
	Expiry        time.Duration // what is left of it; 0: none. One that arrives with 0 s gets 1 ns.

	// Repeated marks a message from the broker that may be a second copy of one that has arrived before.
	Repeated bool
	// Delivered, if set, is called each time the broker acknowledges this state or reply. It must not block.
	Delivered func()
}
