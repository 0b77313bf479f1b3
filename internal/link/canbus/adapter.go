package canbus

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"go.einride.tech/can"

	"github.com/rfid-agent/rfid-agent/internal/link/canbus/slcan"
)

const (
	// An adapter that restarts when its port opens hears nothing for a while, so the set-up is repeated.
	setUpRounds = 7
	setUpWait   = 500 * time.Millisecond // for the answers of a round

	// frameGap lets a frame leave the adapter before the next comes, also on a busy bus.
	// One takes 0.6 ms at 250 kbit/s, and some adapters have room for only three.
	frameGap   = 3 * time.Millisecond
	frameBurst = 2 // that need no gap
	// answerWait is how long a frame's answer is worth waiting for. Beyond it, a long message would take too long.
	answerWait = 50 * time.Millisecond
	// refusalLimit is how long a refused frame is offered again. A receiver waits 750 ms for it.
	refusalLimit = 500 * time.Millisecond
)

// adapter is an SLCAN adapter. Some answer every line, some only commands, and some nothing.
// So its frames are always paced, and its answers are followed as long as they come promptly.
type adapter struct {
	stream io.ReadWriteCloser

	// Set by the goroutine that reads.
	answers   chan slcan.Kind
	ended     chan struct{}
	err       error       // why it ended
	heardBus  atomic.Bool // a frame has come since the last write
	echoed    atomic.Bool // one of our commands has come back
	candapter atomic.Bool

	listener atomic.Pointer[listener]
	awaited  atomic.Bool // a refusal will be acted on, and so is no fault

	// These belong to the goroutine that writes.
	sentAt   time.Time
	inARow   int  // frames
	owed     int  // answers to frames
	accepted bool // any command
	line     []byte
}

type listener struct {
	frame func(can.Frame)
	fault func(string)
}

func openAdapter(ctx context.Context, o Options) (port, error) {
	bitrate, err := slcan.Bitrate(o.Bitrate)
	if err != nil {
		return nil, err
	}
	stream, err := o.Dial(ctx)
	if err != nil {
		return nil, err
	}
	a := &adapter{stream: stream, answers: make(chan slcan.Kind, arrivalLimit), ended: make(chan struct{})}
	go a.read(bitrate)
	if err := a.setUp(ctx, bitrate); err != nil {
		stream.Close()
		return nil, err
	}
	return a, nil
}

// setUp opens the adapter's channel. If that is never confirmed it goes on even so: the adapter
// may give no answers, or be open already at a fixed rate. Its frames will tell.
func (a *adapter) setUp(ctx context.Context, bitrate string) error {
	for range setUpRounds {
		// The empty line ends whatever half line the adapter was left with.
		if err := a.command("", slcan.Close, bitrate, slcan.Open); err != nil {
			return err
		}
		answers, err := a.collectAnswers(ctx)
		if err != nil {
			return err
		}
		// One answer alone may be an empty line of a start-up message, or the echo of ours.
		if len(answers) > 1 && answers[len(answers)-1] == slcan.Ack {
			a.accepted = true
			return nil
		}
		if a.heardBus.Load() {
			return nil
		}
	}
	if a.echoed.Load() {
		return errors.New("the link to the SLCAN adapter echoes what is sent, and no adapter answers (check the port)")
	}
	return nil
}

// collectAnswers returns the answers to one round of the set-up.
func (a *adapter) collectAnswers(ctx context.Context) (answers []slcan.Kind, err error) {
	const lines = 4
	for timeout := time.After(setUpWait); ; {
		select {
		case answer := <-a.answers:
			answers = append(answers, answer)
			if len(answers) == lines && answer == slcan.Ack {
				return answers, nil
			}
		case <-timeout:
			return answers, nil
		case <-a.ended:
			return nil, a.err
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (a *adapter) read(bitrate string) {
	defer close(a.ended)
	var decoder slcan.Decoder
	for chunk := make([]byte, 4096); a.err == nil; {
		n, err := a.stream.Read(chunk)
		for line := range decoder.Feed(chunk[:n]) {
			if line.Kind == slcan.Text && line.Text == bitrate {
				a.echoed.Store(true)
			}
			a.receive(line)
		}
		if err != nil {
			a.err = fmt.Errorf("read from the SLCAN adapter: %w", err)
		}
	}
}

func (a *adapter) receive(line slcan.Line) {
	to := a.listener.Load()
	switch line.Kind {
	case slcan.Frame:
		a.heardBus.Store(true)
		if to != nil {
			to.frame(line.Frame)
		}
	case slcan.Text:
		if to != nil {
			to.fault(fmt.Sprintf("bad SLCAN line %q", line.Text))
		}
	case slcan.Ack, slcan.Refusal:
		if line.CANdapter {
			a.candapter.Store(true)
		}
		if line.Kind == slcan.Refusal && to != nil && !a.awaited.Load() {
			to.fault("the SLCAN adapter refused a frame")
		}
		select {
		case a.answers <- line.Kind:
		default: // more answers than we have sent lines
		}
	}
}

func (a *adapter) listen(frame func(can.Frame), fault func(string)) error {
	a.listener.Store(&listener{frame, fault})
	<-a.ended
	return a.err
}

func (a *adapter) write(frames []can.Frame) error {
	// What comes from the bus is mostly an answer, which shows that our earlier frames have left.
	answered := a.heardBus.Swap(false) && a.owed == 0
	if answered || time.Since(a.sentAt) >= frameGap {
		a.inARow = 0
	}
	for _, f := range frames {
		if a.inARow >= frameBurst {
			time.Sleep(frameGap)
		}
		a.inARow++
		if err := a.transmit(f); err != nil {
			return err
		}
	}
	a.sentAt = time.Now()
	return nil
}

// transmit offers a frame until it is not refused. One frame at a time keeps them in order.
func (a *adapter) transmit(f can.Frame) error {
	for began := time.Now(); time.Since(began) < refusalLimit; time.Sleep(frameGap) {
		if refused, err := a.offer(f); !refused {
			return err
		}
	}
	if !a.accepted {
		return errors.New("the SLCAN adapter refuses every command (check that its firmware speaks SLCAN, and baud)")
	}
	return errors.New("the SLCAN adapter refuses to send, as when no other node acknowledges " +
		"(check the reader's power, and the bus's bit rate, wiring and termination)")
}

// offer sends a frame. It waits for the answer only if every earlier frame has had its own.
func (a *adapter) offer(f can.Frame) (refused bool, err error) {
	for len(a.answers) > 0 {
		<-a.answers
		a.owed = max(a.owed-1, 0)
	}
	prompt := a.owed == 0
	a.awaited.Store(prompt)
	defer a.awaited.Store(false)

	a.line = slcan.Append(a.line[:0], f)
	if a.candapter.Load() {
		a.line[0] = slcan.CANdapterExtended // J1939 has no other frames
	}
	if err := a.send(a.line); err != nil {
		return false, err
	}
	if prompt {
		select {
		case answer := <-a.answers:
			return answer == slcan.Refusal, nil
		case <-time.After(answerWait):
		}
	}
	a.owed++
	return false, nil
}

func (a *adapter) command(lines ...string) error {
	var text []byte
	for _, line := range lines {
		text = append(append(text, line...), slcan.OK)
	}
	return a.send(text)
}

func (a *adapter) send(text []byte) error {
	if _, err := a.stream.Write(text); err != nil {
		// Not wrapped: a write's timeout must not pass for a transfer's, after which the link lives on.
		return errors.New("write to the SLCAN adapter: " + err.Error())
	}
	return nil
}

func (a *adapter) Close() error { return errors.Join(a.command(slcan.Close), a.stream.Close()) }
