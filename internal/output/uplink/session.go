package uplink

import (
	"cmp"
	"context"
	"io"
	"net"
	"strings"
	"sync"
	"time"
	"unicode"
	"unicode/utf8"
)

const (
	maxWindow = 256  // unacknowledged publishes, however many the broker allows
	window311 = 20   // stands in for the limit that a 3.1.1 broker cannot state
	maxPings  = 1024 // unanswered; each takes up a packet id
	flushAt   = 64 << 10
)

// An answer is the broker's word on one request.
type answer struct {
	id uint16
	verdict
	at time.Time
}

// A session is one accepted connection. It matches the broker's answers to requests, and keeps itself alive.
// A request is only queued: it goes out with the next flush. Its answer is sent on a channel that must have room.
type session struct {
	*bufferedConn
	codec     codec
	options   Options
	limits    Limits
	roundTrip time.Duration // of the CONNECT
	pingEvery time.Duration
	renewAt   time.Time // when the login must be renewed, if ever

	mu      sync.Mutex
	waiting map[uint16]chan<- answer // by packet id; nil if nobody cares
	pings   []uint16                 // the ids under which unanswered pings wait, oldest first
	lastID  uint16
	askedAt time.Time // of the first request since the broker was last heard

	receiver
}

func newSession(conn net.Conn, o Options, version string) *session {
	s := &session{codec: mqtt5{}, options: o, waiting: map[uint16]chan<- answer{}}
	if version == version311 {
		s.codec = mqtt311{}
	}
	s.bufferedConn = newBufferedConn(conn, s.handOver)
	s.wantsFlush, s.ended = make(chan struct{}, 1), make(chan struct{})
	return s
}

// start lets the session receive. The handler must not block.
func (s *session) start(onMessage func(Message)) {
	s.onMessage = onMessage
	go s.receive()
	go s.keepAlive()
	go s.failOnSilence(s.options.patience())
}

// keepAlive sends pings, and the acknowledgements for which the receiving goroutine must not wait.
func (s *session) keepAlive() {
	ticker := time.NewTicker(s.pingEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			s.ping(nil)
		case <-s.wantsFlush:
		case <-s.alive.Done():
			return
		}
		s.flush()
	}
}

// expect reserves a packet id. It is called with mu held.
func (s *session) expect(to chan<- answer) uint16 {
	for taken := true; taken; _, taken = s.waiting[s.lastID] {
		s.lastID = max(s.lastID+1, 1)
	}
	s.waiting[s.lastID] = to
	if s.askedAt.IsZero() {
		s.askedAt = time.Now()
	}
	return s.lastID
}

func (s *session) newID(to chan<- answer) uint16 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.expect(to)
}

// publish keeps within the broker's QoS and retain limits. It returns the id that the answer will carry,
// or 0 if none will come. The message must have passed check, and its bytes are not kept.
func (s *session) publish(m Message, qos byte, to chan<- answer) (id uint16) {
	if qos = min(qos, s.limits.MaxQoS); qos > 0 {
		id = s.newID(to)
	}
	m.Retained = m.Retained && s.retains()
	var queued int
	if isPlain(m, qos) {
		queued = s.queuePlain(s.limits.Version, id, m)
	} else {
		queued = s.queue(func(w io.Writer) error { return s.codec.publish(w, id, m, qos) })
	}
	if queued >= flushAt {
		s.flush()
	}
	return id
}

func (s *session) subscribe(filter string, to chan<- answer) uint16 {
	id := s.newID(to)
	s.queue(func(w io.Writer) error { return s.codec.subscribe(w, id, filter) })
	return id
}

func (s *session) ping(to chan<- answer) uint16 {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.pings) >= maxPings {
		s.fail(errSilent)
	}
	id := s.expect(to)
	s.pings = append(s.pings, id)
	s.queue(writePing)
	return id
}

// call sends one request and waits for its answer. A refusal is an error.
func (s *session) call(ctx context.Context, request func(to chan<- answer) (id uint16)) error {
	answered := make(chan answer, 1)
	id := request(answered)
	s.flush()
	if id == 0 {
		return explainLoss(s.err())
	}
	var a answer
	select {
	case a = <-answered:
	case <-s.ended:
		if len(answered) == 0 { // a broker may hang up right after its answer
			return explainLoss(s.err())
		}
		a = <-answered
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	if a.refused() {
		return a.verdict
	}
	return nil
}

// close leaves without setting off the will.
func (s *session) close() {
	defer time.AfterFunc(time.Second, func() { s.fail(errClosed) }).Stop()
	s.queue(s.codec.disconnect)
	s.flush()
	s.fail(errClosed)
}

func (s *session) retains() bool { return s.options.Retain && s.limits.Retain }

// window is how many publishes may be unacknowledged.
func (s *session) window() int {
	window := min(cmp.Or(s.limits.Window, maxWindow), cmp.Or(s.options.MaxInFlight, maxWindow), maxWindow)
	if s.limits.Version == version311 {
		return min(window, window311)
	}
	return window
}

// room is the largest payload that may go with the topic and properties of m.
func (s *session) room(m Message) int {
	const framing = 27 // at most: headers, lengths, packet id, property ids and expiry
	room := cmp.Or(s.limits.MaxPacket, maxPacket) - framing - len(m.Topic) - len(m.ResponseTopic) - len(m.Correlation) - len(m.ContentType)
	return min(room, cmp.Or(s.options.MaxPayload, room))
}

// check refuses a message that would make the broker drop the connection.
func (s *session) check(m Message) code {
	if !validTopic(m.Topic) {
		return topicInvalid
	}
	if len(m.Payload) > s.room(m) {
		return tooLarge
	}
	return 0
}

func validTopic(topic string) bool {
	return topic != "" && len(topic) < 1<<16 && utf8.ValidString(topic) && !strings.ContainsFunc(topic, func(r rune) bool {
		return r == '+' || r == '#' || unicode.IsControl(r) || r > unicode.MaxLatin1 && unicode.Is(unicode.Noncharacter_Code_Point, r)
	})
}
