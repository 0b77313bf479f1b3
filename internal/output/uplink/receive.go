package uplink

import (
	"fmt"
	"io"
	"time"
)

// stallAfter is how long a request may go unanswered before the link counts as stalled.
const stallAfter = time.Second

// receiver is the part of a session that its receiving goroutine owns.
type receiver struct {
	onMessage  func(Message)
	wantsFlush chan struct{}
	ended      chan struct{} // closed once the connection is broken and every answer is handed over

	buffer  [64]byte // enough for an answer
	answers []addressed

	stall      time.Duration // the latest
	stallEnded time.Time
}

type addressed struct {
	answer
	to chan<- answer
}

func (s *session) receive() {
	defer close(s.ended)
	defer s.handOver()
	for s.err() == nil {
		in, err := s.read()
		if err == nil {
			err = s.handle(in)
		}
		if err != nil {
			s.fail(err)
		}
	}
}

// read returns the next packet. A message that is too large has no topic.
func (s *session) read() (incoming, error) {
	packet, clipped, err := s.readPacket(s.buffer[:])
	if err != nil {
		return incoming{}, err
	}
	if in, ok := plainAcceptance(packet); ok {
		return in, nil
	}
	in, err := s.codec.decode(packet)
	if err != nil {
		return incoming{}, fmt.Errorf("%w: %s", errMalformed, err.Error()) // an EOF in it is no hang-up
	}
	if clipped {
		s.options.Log.Warn("ignored a message of more than 1 MiB", "topic", clip(in.message.Topic))
		in.message = Message{}
	}
	return in, nil
}

func (s *session) handle(in incoming) error {
	now := s.lastHeard()
	s.noteStall(now)
	switch in.kind {
	case requestAnswer, pingAnswer:
		s.match(in, now)
	case inboundMessage:
		s.deliver(in, now)
	case disconnection:
		return fmt.Errorf("%w: %w", errDisconnected, in.verdict)
	default:
		return errMalformed
	}
	return nil
}

// match finds who waits for an answer. One that nobody asked for is ignored.
func (s *session) match(in incoming, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if in.kind == pingAnswer && len(s.pings) > 0 {
		in.id, s.pings = s.pings[0], s.pings[1:]
	}
	if to := s.waiting[in.id]; to != nil {
		s.answers = append(s.answers, addressed{answer{in.id, in.verdict, now}, to})
	}
	delete(s.waiting, in.id)
}

// handOver passes on the answers of one read together, so that a burst wakes their receiver once.
func (s *session) handOver() {
	for _, a := range s.answers {
		a.to <- a.answer
	}
	s.answers = s.answers[:0]
}

func (s *session) noteStall(now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.askedAt.IsZero() && now.Sub(s.askedAt) > stallAfter+s.roundTrip {
		s.stall, s.stallEnded = now.Sub(s.askedAt), now
	}
	s.askedAt = time.Time{}
}

func (s *session) deliver(in incoming, now time.Time) {
	if in.id != 0 {
		if s.queue(func(w io.Writer) error { return writePuback(w, in.id) }) > 2*maxInbound {
			s.flush() // the broker sends and does not read
		}
		signal(s.wantsFlush)
	}
	// The broker counts a message's expiry down only until it sends it. What comes right after a stall
	// may have spent all of the stall on its way.
	if now.Sub(s.stallEnded) < stallAfter {
		in.message = aged(in.message, s.stall)
	}
	if in.message.Topic != "" {
		s.onMessage(in.message)
	}
}

// aged takes time off a message's expiry, if it has one.
func aged(m Message, by time.Duration) Message {
	if m.Expiry > 0 {
		m.Expiry = max(m.Expiry-by, 1)
	}
	return m
}
