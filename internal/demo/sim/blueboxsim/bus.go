package blueboxsim

import (
	"bytes"
	"io"
	"sync"
	"time"

	"go.einride.tech/can"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/link/canbus/slcan"
	"github.com/rfid-agent/rfid-agent/internal/link/j1939"
)

const cycle = 100 * time.Millisecond

// Adapter is the habits of an SLCAN adapter. The zero value answers every line, and is never full.
type Adapter struct {
	Buffers   int           // for frames that wait for the bus; 0 is no limit
	FrameTime time.Duration // that each of them takes to leave
	Drops     bool          // a frame that finds no buffer is lost, and not refused
	Mute      bool          // it answers no line
	Deaf      time.Duration // after each open of its port, while it restarts
	Refuses   bool          // every line
	CANdapter bool          // it answers with ACK, and marks extended frames with x
}

// bus is an SLCAN adapter and the 250 kbit/s bus behind it. Its mutex guards its readers too.
type bus struct {
	mu        sync.Mutex
	readers   []*Reader
	strangers j1939.Segment

	adapter Adapter
	hearsAt time.Time
	emptyAt time.Time // when the last frame will have left its buffer

	host    io.Writer
	timer   *time.Timer // for J1939, while there is a host
	decoder slcan.Decoder
	bitrate string
	open    bool
	output  []byte
}

// locked runs f, and then whatever it has set off on the bus.
func (b *bus) locked(f func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	f()
	b.step()
}

// SetAdapter changes the adapter's habits.
func (b *bus) SetAdapter(a Adapter) { b.locked(func() { b.adapter = a }) }

// Serve implements sim.Device. It serves the adapter, and so every reader on the bus.
func (b *bus) Serve(conn io.ReadWriter) {
	b.locked(func() {
		b.host, b.decoder, b.open = conn, slcan.Decoder{}, false
		b.hearsAt = time.Now().Add(b.adapter.Deaf)
		b.timer = time.AfterFunc(0, func() { b.locked(func() {}) })
	})
	sim.Loop(conn, &b.mu, cycle, b.receive, b.tick)
	b.locked(func() {
		b.host = nil
		b.timer.Stop()
	})
}

func (b *bus) tick() {
	for _, r := range b.readers {
		r.scan()
	}
	b.step()
}

const (
	accepted = "\r"
	queued   = "Z\r"
	refused  = "\a"
)

func (b *bus) receive(data []byte) {
	if time.Now().Before(b.hearsAt) {
		return
	}
	if b.adapter.CANdapter { // to it, T starts a standard frame, and so no line of J1939
		data = bytes.ReplaceAll(data, []byte("T"), []byte("t"))
	}
	for line := range b.decoder.Feed(data) {
		answer := b.execute(line)
		if b.adapter.CANdapter && answer != refused {
			answer = "\x06"
		}
		if !b.adapter.Mute {
			b.output = append(b.output, answer...)
		}
	}
	b.step()
}

// execute returns the adapter's answer to a line.
func (b *bus) execute(line slcan.Line) string {
	switch text := line.Text; {
	case b.adapter.Refuses:
		return refused
	case line.Kind == slcan.Frame && b.open:
		return b.enqueue(line.Frame)
	case text == slcan.Open && !b.open && b.bitrate != "", text == slcan.Close && b.open:
		b.open = !b.open
	case len(text) == 2 && text >= "S0" && text <= "S8" && !b.open:
		b.bitrate = text
	case line.Kind != slcan.Ack:
		return refused
	}
	return accepted
}

func (b *bus) enqueue(f can.Frame) string {
	now, a := time.Now(), b.adapter
	backlog := max(b.emptyAt.Sub(now), 0)
	if a.Buffers > 0 && backlog > time.Duration(a.Buffers-1)*a.FrameTime {
		if a.Drops {
			return queued
		}
		return refused
	}
	b.emptyAt = now.Add(backlog + a.FrameTime)
	leave := func() {
		if b.connected() {
			b.segment().Receive(time.Now(), f)
		}
	}
	if a.FrameTime == 0 {
		leave()
	} else {
		time.AfterFunc(b.emptyAt.Sub(now), func() { b.locked(leave) })
	}
	return queued
}

func (b *bus) connected() bool { return b.open && b.bitrate == "S5" }

func (b *bus) segment() (nodes j1939.Segment) {
	for _, r := range b.readers {
		nodes = append(nodes, r.node)
	}
	return append(nodes, b.strangers...)
}

func (b *bus) transmit(frames ...can.Frame) {
	for _, f := range frames {
		if !b.connected() {
			continue
		}
		line := slcan.Append(nil, f)
		if b.adapter.CANdapter && f.IsExtended {
			line[0] = 'x'
		}
		b.output = append(b.output, line...)
	}
}

// step lets every node say what it has to.
func (b *bus) step() {
	now := time.Now()
	var wake time.Time
	for again := true; again; {
		var frames []can.Frame
		frames, wake = b.segment().Poll(now)
		b.transmit(frames...)
		again = false
		for _, r := range b.readers {
			again = r.advance(now) || again
		}
	}
	if b.host != nil {
		if len(b.output) > 0 {
			_, _ = b.host.Write(b.output) // never fails
		}
		b.timer.Stop()
		if !wake.IsZero() {
			b.timer.Reset(wake.Sub(now))
		}
	}
	b.output = b.output[:0]
}

// stranger adds another maker's node, whose NAME wins any address.
func (b *bus) stranger(address byte) *j1939.Node {
	n := j1939.NewNode(j1939.Config{Name: j1939.Name(9<<21 + len(b.strangers)), Address: address})
	b.strangers = append(b.strangers, n)
	return n
}

// Intrude has another maker's device take an address for good. A reader or host that had it must move.
func (b *bus) Intrude(address byte) { b.locked(func() { b.stranger(address) }) }

// Chatter has an engine at address 0 send what is not for the host: engine data, a frame that is not
// J1939, and a proprietary broadcast that would pass for a spontaneous message with this id.
func (b *bus) Chatter(id []byte) {
	b.locked(func() {
		engine := b.engine()
		_ = engine.Send(0xF004, j1939.Global, []byte{0xF0, 0x7D, 0x7D, 0x40, 0x1F}, nil) // a full queue only means less chatter
		_ = engine.Send(j1939.ProprietaryB, j1939.Global, Message(sim.NewGen2(id).Reply()), nil)
		b.transmit(can.Frame{ID: 0x0EB, Length: 2})
	})
}

func (b *bus) engine() *j1939.Node {
	for _, n := range b.strangers {
		if n.Address() == 0 {
			return n
		}
	}
	return b.stranger(0)
}
