//go:build linux

package e2e

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/topics"
)

// subscription holds all that passes a broker, and validates it. It is for the test's own goroutine.
type subscription struct {
	t        *testing.T
	client   *brokertest.Subscriber
	agent    string
	messages []message
	excused  map[string]bool // payloads that are checked already, or malformed on purpose, after their topics
	requests int
}

type message struct {
	brokertest.Message
	events []event.Event
}

// feed is a subscription from some moment on.
type feed struct {
	*subscription
	from int
}

func subscribe(t *testing.T, address, agent string) feed {
	t.Helper()
	s := &subscription{t: t, client: brokertest.Subscribe(t, address, "#"), agent: agent, excused: map[string]bool{}}
	t.Cleanup(s.catchUp)
	return feed{subscription: s}
}

func (s *subscription) catchUp() {
	s.t.Helper()
	for _, received := range s.client.Messages()[len(s.messages):] {
		m := message{Message: received}
		if isGzip(m.Payload) && !strings.HasSuffix(m.Topic, "/"+topics.Metrics) { // a compressed batch
			m.Payload = orPanic(io.ReadAll(orPanic(gzip.NewReader(bytes.NewReader(m.Payload)))))
		}
		if key := m.Topic + string(m.Payload); !s.excused[key] && m.Topic[0] != '$' { // NATS lets its own topics through
			validate(s.t, m.Topic, m.Payload)
			s.excused[key] = true
		}
		if bytes.HasPrefix(m.Payload, []byte(`{"v":`)) {
			m.events = []event.Event{parse[event.Event](s.t, m.Payload)}
		} else if bytes.HasPrefix(m.Payload, []byte(`[{"v":`)) {
			m.events = parse[[]event.Event](s.t, m.Payload)
		}
		for _, e := range m.events {
			own := "rfid/" + e.Agent + "/"
			if !strings.HasPrefix(m.Topic, own+e.Reader) && m.Topic != own+topics.Location && m.Topic != own+topics.Passes || m.Retained {
				s.t.Errorf("on %s, retained %t: %s", m.Topic, m.Retained, m.Payload)
			}
		}
		s.messages = append(s.messages, m)
	}
}

func (s *subscription) topic(rest string) string { return "rfid/" + s.agent + "/" + rest }

// now returns the feed of what is yet to come.
func (s *subscription) now() feed {
	s.catchUp()
	return feed{s, len(s.messages)}
}

func (f feed) all() []message {
	f.catchUp()
	return f.messages[f.from:]
}

// await returns the first message that matches. It shows match each message once.
func (f feed) await(what string, match func(message) bool) (found message) {
	f.t.Helper()
	testenv.Eventually(f.t, what, func() bool {
		for _, found = range f.all() {
			if f.from++; match(found) {
				return true
			}
		}
		return false
	})
	return found
}

// pattern matches the events that have its fields, of which any may be left out.
type pattern struct {
	reader string
	kind   event.Type
	tag    string
}

func (p pattern) match(e event.Event) bool {
	return (p.reader == "" || p.reader == e.Reader) && (p.kind == "" || p.kind == e.Type) && (p.tag == "" || p.tag == e.Tag.ID.String())
}

// events lists those so far.
func (f feed) events(reader string, kind event.Type, tag string) (events []event.Event) {
	for _, m := range f.all() {
		for _, e := range m.events {
			if (pattern{reader, kind, tag}).match(e) {
				events = append(events, e)
			}
		}
	}
	return events
}

// event waits for the first.
func (f feed) event(reader string, kind event.Type, tag string) event.Event {
	f.t.Helper()
	p := pattern{reader, kind, tag}
	m := f.await(fmt.Sprint("the event ", p), func(m message) bool { return slices.ContainsFunc(m.events, p.match) })
	return m.events[slices.IndexFunc(m.events, p.match)]
}

// none is only as good as the marker that the test has waited for before it.
func (f feed) none(reader string, kind event.Type, tag string) {
	f.t.Helper()
	if events := f.events(reader, kind, tag); events != nil {
		f.t.Errorf("%d unwanted events, such as %s", len(events), events[0].AppendJSON(nil))
	}
}

// status waits for a reader's status, or with no reader the agent's, to have a state.
func (f feed) status(reader, state string) envelope.ReaderStatus {
	f.t.Helper()
	topic := f.topic(strings.TrimPrefix(reader+"/status", "/"))
	return parse[envelope.ReaderStatus](f.t, f.await(topic+" to be "+state, func(m message) bool {
		return m.Topic == topic && bytes.Contains(m.Payload, []byte(`"state":"`+state+`"`))
	}).Payload)
}

// publish sends a command and does not wait for its reply.
func (s *subscription) publish(reader, command, id, args string) {
	s.t.Helper()
	s.client.Publish(s.topic(reader+"/cmd/"+command), fmt.Sprintf(`{"id":%q,"args":{%s}}`, id, args), false)
}

// replies lists the replies so far whose ids start with prefix.
func (f feed) replies(prefix string) (replies []envelope.Reply) {
	for _, m := range f.all() {
		if strings.HasSuffix(m.Topic, "/reply") && bytes.HasPrefix(m.Payload, []byte(`{"id":"`+prefix)) {
			replies = append(replies, parse[envelope.Reply](f.t, m.Payload))
		}
	}
	return replies
}

// reply waits for the first reply with this id, which may be empty.
func (f feed) reply(id string) envelope.Reply {
	f.t.Helper()
	return parse[envelope.Reply](f.t, f.await("the reply to "+id, func(m message) bool {
		return strings.HasSuffix(m.Topic, "/reply") && parse[envelope.Reply](f.t, m.Payload).ID == id
	}).Payload)
}

// ask sends a command under a new id. The args are the members of a JSON object.
func (s *subscription) ask(reader, command, args string) envelope.Reply {
	s.t.Helper()
	s.requests++
	id, later := fmt.Sprint("ask-", s.requests), s.now()
	s.publish(reader, command, id, args)
	return later.reply(id)
}

// do is ask for a command that must succeed, and returns its result.
func (s *subscription) do(reader, command, args string) []byte {
	s.t.Helper()
	reply := s.ask(reader, command, args)
	if !reply.OK {
		s.t.Fatalf("%s: %s", reader, envelope.JSON(reply))
	}
	return reply.Result
}

func wantRefusal(t *testing.T, reply envelope.Reply, code readers.Code, parts ...string) {
	t.Helper()
	if reply.OK || reply.Error.Code != code {
		t.Errorf("got %s, want %s", envelope.JSON(reply), code)
		return
	}
	wantText(t, reply.Error.Message, parts...)
}

// distinct returns the events in the order in which they first came, and checks that a repeated id
// names the same event.
func (f feed) distinct() (events []event.Event) {
	f.t.Helper()
	first := map[string][]byte{}
	for _, e := range f.events("", "", "") {
		if text := e.AppendJSON(nil); first[e.ID] == nil {
			first[e.ID], events = text, append(events, e)
		} else if !bytes.Equal(text, first[e.ID]) {
			f.t.Errorf("one id names two events:\n%s\n%s", first[e.ID], text)
		}
	}
	return events
}

func splitID(e event.Event) (run string, counter int) {
	run, digits, _ := strings.Cut(e.ID, "-")
	return run, orPanic(strconv.Atoi(digits))
}

// wantUnbroken checks that each run's events first came in the order 1, 2, 3.
func (f feed) wantUnbroken() {
	f.t.Helper()
	last := map[string]int{}
	for _, e := range f.distinct() {
		run, counter := splitID(e)
		if counter != last[run]+1 {
			f.t.Fatalf("event %s follows number %d", e.ID, last[run])
		}
		last[run] = counter
	}
}
