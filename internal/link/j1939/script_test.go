package j1939

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"go.einride.tech/can"

	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

const (
	agent, reader byte = 0x14, 0xEB
	agentName          = Movable | 0x50 // on the wire: 5000000000000080
)

var epoch = time.Unix(1e9, 0)

func frameOf(literal string) (f can.Frame) {
	if err := f.UnmarshalString(literal); err != nil {
		panic(err)
	}
	return f
}

func describe(m Message) string {
	if m.Err != nil {
		return fmt.Sprintf("lost %X %02X>%02X %v", m.PGN, m.Source, m.Destination, m.Err)
	}
	return fmt.Sprintf("got %X %02X>%02X %X", m.PGN, m.Source, m.Destination, m.Data)
}

// script drives a Node as its owner would: time only passes to the moments that Poll asks for.
type script struct {
	*Node
	t      *testing.T
	now    time.Time
	wake   time.Time
	output []string
}

func newScript(t *testing.T, c Config) *script {
	s := &script{t: t, now: epoch}
	c.Deliver = func(m Message) {
		if m.PGN != AddressClaimed {
			s.output = append(s.output, describe(m))
		}
	}
	s.Node = NewNode(c)
	s.poll()
	return s
}

// settled returns a script whose node has claimed its address.
func settled(t *testing.T, c Config) *script {
	s := newScript(t, c)
	s.wait(claimWait)
	s.output = nil
	return s
}

func (s *script) poll() {
	var frames []can.Frame
	frames, s.wake = s.Poll(s.now)
	for _, f := range frames {
		s.output = append(s.output, "> "+f.String())
	}
}

func (s *script) wait(d time.Duration) {
	end := s.now.Add(d)
	for !s.wake.IsZero() && !s.wake.After(end) {
		s.now = s.wake
		s.poll()
	}
	s.now = end
}

// run plays lines. The stimuli are "< FRAME", "send PGN TO DATA" and "wait DURATION". After each
// come exactly the lines it must cause: "got ...", "lost ...", "done ERROR", then "> FRAME".
func (s *script) run(lines string) {
	s.t.Helper()
	var want []string
	check := func(before string) {
		s.t.Helper()
		if !slices.Equal(s.output, want) {
			s.t.Fatalf("before %q:\n got %q\nwant %q", before, s.output, want)
		}
		s.output, want = nil, nil
	}
	for line := range strings.Lines(lines) {
		line, _, _ = strings.Cut(line, "//")
		line = strings.TrimSpace(line)
		switch verb, rest, _ := strings.Cut(line, " "); verb {
		case "":
		case "<":
			check(line)
			s.Receive(s.now, frameOf(rest))
			s.poll()
		case "wait":
			check(line)
			d, err := time.ParseDuration(rest)
			s.must(err)
			s.wait(d)
		case "send":
			check(line)
			var pgn PGN
			var to byte
			var data string
			_, err := fmt.Sscanf(rest, "%X %X %s", &pgn, &to, &data)
			s.must(err)
			s.must(s.Send(pgn, to, testenv.Bytes(data), func(err error) { s.output = append(s.output, fmt.Sprint("done ", err)) }))
			s.poll()
		default:
			want = append(want, line)
		}
	}
	check("the end")
}

func (s *script) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

// wire is a Segment with a clock, and a record of what happened on it since the claims.
type wire struct {
	Segment
	now      time.Time
	frames   []string
	messages []Message
}

func newWire(configs ...Config) *wire {
	w := &wire{now: epoch}
	for _, c := range configs {
		c.Deliver = func(m Message) { w.messages = append(w.messages, m) }
		w.Segment = append(w.Segment, NewNode(c))
	}
	w.settle()
	w.frames, w.messages = nil, nil
	return w
}

func (w *wire) settle() {
	for {
		frames, wake := w.Poll(w.now)
		for _, f := range frames {
			w.frames = append(w.frames, f.String())
		}
		if wake.IsZero() {
			return
		}
		w.now = wake
	}
}
