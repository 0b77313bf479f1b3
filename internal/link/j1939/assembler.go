package j1939

import (
	"errors"
	"slices"
	"time"

	"go.einride.tech/can"
)

// openLimit is enough for a BAM and an RTS from every address. Beyond it the oldest transfer is lost.
const openLimit = 512

var (
	errCrowded    = errors.New("too many transfers at once")
	errUnfinished = errors.New("the log ends during the transfer")
)

// Assembler turns the frames of a log into messages. It sees both sides of every transfer and
// sends nothing. The zero value is ready to use.
type Assembler struct {
	open []*reception
	out  []Message
}

// Feed returns the messages that f completes, and the transfers now known to be lost.
// For a log without times, pass any constant.
func (a *Assembler) Feed(now time.Time, f can.Frame) []Message {
	a.expire(now)
	switch h, ok := HeaderOf(f); {
	case !ok:
	case h.PGN != TransportControl && h.PGN != TransportData:
		a.out = append(a.out, Message{Header: h, Data: slices.Clone(f.Data[:f.Length])})
	case f.Length < can.MaxDataLength:
	case h.PGN == TransportControl:
		a.control(now, controlOf(h, f.Data))
	default:
		a.packet(now, h, f.Data)
	}
	return a.take()
}

// Flush returns the transfers that are still open at the end of a log, as lost.
func (a *Assembler) Flush() []Message {
	a.end(errUnfinished, func(*reception) bool { return true })
	return a.take()
}

func (a *Assembler) control(now time.Time, c control) {
	switch {
	case c.opens():
		a.end(errSuperseded, func(r *reception) bool { return r.Source == c.Source && r.Destination == c.Destination })
		r, ok := newReception(c)
		if !ok {
			a.out = append(a.out, r.result(errMalformed))
			return
		}
		if len(a.open) == openLimit {
			a.endOne(a.open[0], errCrowded)
		}
		r.prolong(now)
		a.open = append(a.open, &r)
	case c.kind == abort:
		a.end(aborted(c.Source, c.args[0]), func(r *reception) bool { return c.aborts(r.Header) })
	case c.kind == endOfMessage: // the receiver has a packet that the log lacks
		a.end(errMissing, func(r *reception) bool { return r.Header == c.reversed() })
	case c.kind == clearToSend:
		if r := a.find(c.reversed()); r != nil {
			r.prolong(now)
		}
	}
}

func (a *Assembler) packet(now time.Time, h Header, d can.Data) {
	r := a.find(h)
	if r != nil && !r.add(d) && h.Destination == Global && !r.repeats(d) {
		a.endOne(r, errMissing) // nobody can ask for a broadcast's packet again
		r = nil
	}
	switch {
	case r == nil:
		if h.Destination == Global && d[0] == 1 {
			a.out = append(a.out, Message{Header: Header{0, h.Source, Global}, Err: errMissing})
		}
	case r.complete():
		a.endOne(r, nil)
	default:
		r.prolong(now)
	}
}

// prolong gives a listener's deadline: it does not track whose turn it is, so it allows the longer wait.
func (r *reception) prolong(now time.Time) {
	r.deadline = now.Add(answerTimeout)
	if r.Destination == Global {
		r.deadline = now.Add(packetTimeout)
	}
}

func (a *Assembler) find(h Header) *reception {
	for _, r := range a.open {
		if r.Source == h.Source && r.Destination == h.Destination {
			return r
		}
	}
	return nil
}

// expire ends the overdue transfers, and returns when the next one is due.
func (a *Assembler) expire(now time.Time) (wake time.Time) {
	a.end(errTimeout, func(r *reception) bool { return !now.Before(r.deadline) })
	for _, r := range a.open {
		wake = Earliest(wake, r.deadline)
	}
	return wake
}

func (a *Assembler) end(err error, which func(*reception) bool) {
	a.open = slices.DeleteFunc(a.open, func(r *reception) bool {
		if !which(r) {
			return false
		}
		a.out = append(a.out, r.result(err))
		return true
	})
}

func (a *Assembler) endOne(r *reception, err error) {
	a.end(err, func(other *reception) bool { return other == r })
}

func (a *Assembler) take() (out []Message) {
	out, a.out = a.out, nil
	return out
}
