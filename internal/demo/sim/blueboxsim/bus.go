package blueboxsim

import (
	"io"
	"sync"
	"time"

	"go.einride.tech/can"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/link/canbus/slcan"
	"github.com/rfid-agent/rfid-agent/internal/link/j1939"
)

const cycle = 100 * time.Millisecond

// bus is an SLCAN adapter and the 250 kbit/s bus behind it. Its mutex guards its readers too.
type bus struct {
	mu        sync.Mutex
	readers   []*Reader
	strangers j1939.Segment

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

// Serve implements sim.Device. It serves the adapter, and so every reader on the bus.
func (b *bus) Serve(conn io.ReadWriter) {
	b.locked(func() {
		b.host, b.decoder, b.open = conn, slcan.Decoder{}, false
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

func (b *bus) receive(data []byte) {
	for line := range b.decoder.Feed(data) {
		answer := "\r"
		switch text := line.Text; {
		case line.Kind == slcan.Frame && b.open:
			if answer = "Z\r"; b.connected() {
				b.segment().Receive(time.Now(), line.Frame)
			}
		case text == slcan.Open && !b.open && b.bitrate != "", text == slcan.Close && b.open:
			b.open = !b.open
		case len(text) == 2 && text >= "S0" && text <= "S8" && !b.open:
			b.bitrate = text
		case line.Kind != slcan.Ack:
			answer = "\a"
		}
		b.output = append(b.output, answer...)
	}
	b.step()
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
		if b.connected() {
			b.output = slcan.Append(b.output, f)
		}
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
		if b.timer.Stop(); !wake.IsZero() {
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
		_ = engine.Send(j1939.ProprietaryB, j1939.Global, Message(codeOf(sim.NewGen2(id))), nil)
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
