package canbus

import (
	"fmt"
	"hash/fnv"
	"log/slog"
	"slices"
	"sync"
	"time"

	"go.einride.tech/can"

	"github.com/rfid-agent/rfid-agent/internal/link/j1939"
	"github.com/rfid-agent/rfid-agent/internal/link/trace"
	"github.com/rfid-agent/rfid-agent/readers"
)

const (
	// arrivalLimit is a quarter of a second of a full bus. Beyond it the port's own buffer fills.
	arrivalLimit = 1024
	// faultQuiet is how long a bus must be free of faults for the log to say that they ended.
	faultQuiet = time.Minute
)

// bus is one opening of a port. Only its goroutine touches it and its links' state; others ask with do.
type bus struct {
	state    *busState
	port     port
	name     string
	trace    *trace.Writer
	log      *slog.Logger
	reserved []byte // the configured readers' addresses
	calls    chan func()
	done     chan struct{} // closed once the port is

	node    *j1939.Node
	address byte // ours, as last logged
	links   []*link
	now     time.Time

	faults   int // since the bus was last quiet
	faultEnd time.Time
}

// arrival is a frame, a fault that the port survived, or the port's end.
type arrival struct {
	frame can.Frame
	fault string
	err   error
}

func newBus(s *busState, p port, o Options) *bus {
	b := &bus{
		state: s, port: p, name: o.Address, trace: o.Trace, log: o.Log.With("bus", o.Address),
		reserved: append([]byte{o.Node}, o.Claimed...), address: o.Source,
		calls: make(chan func()), done: make(chan struct{}),
	}
	b.node = j1939.NewNode(j1939.Config{
		Name: nameFor(o.Identity), Address: o.Source, Reserved: b.reserved, Deliver: b.deliver,
		Accept: func(h j1939.Header) bool { return proprietary(h.PGN) && b.linkAt(h.Source) != nil },
	})
	return b
}

// nameFor returns a NAME so high that we give way to a vehicle's own nodes: movable, industry group 5,
// with no system, function or manufacturer. The hash fills the serial number and the instance fields.
func nameFor(identity string) j1939.Name {
	h := fnv.New64a()
	h.Write([]byte(identity))
	return j1939.Movable | 0x5FFEFF00_00000000 | j1939.Name(h.Sum64()&0xFF_001FFFFF)
}

func proprietary(p j1939.PGN) bool { return p == j1939.ProprietaryA || p&^0xFF == j1939.ProprietaryB }

// do runs f on the bus's goroutine. If the bus has ended, it reports false once the port is closed.
func (b *bus) do(f func()) bool {
	ran := make(chan struct{})
	select {
	case b.calls <- func() { f(); close(ran) }:
		<-ran
		return true
	case <-b.done:
		return false
	}
}

func (b *bus) run() {
	defer close(b.done)
	arrivals, ending := make(chan arrival, arrivalLimit), make(chan struct{})
	pass := func(a arrival) {
		select {
		case arrivals <- a:
		case <-ending:
		}
	}
	var listener sync.WaitGroup
	listener.Go(func() {
		err := b.port.listen(func(f can.Frame) { pass(arrival{frame: f}) }, func(what string) { pass(arrival{fault: what}) })
		pass(arrival{err: err})
	})
	err := b.serve(arrivals)
	for _, l := range b.links {
		l.end(err)
	}
	close(ending)
	b.port.Close()
	listener.Wait()
}

// serve returns when the last link is closed, or with the reason why the bus failed.
func (b *bus) serve(arrivals <-chan arrival) error {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for len(b.links) > 0 {
		var err error
		select {
		case a := <-arrivals:
			err = b.receive(a)
		case call := <-b.calls:
			call()
		case <-timer.C:
		}
		// What has arrived comes before any timeout, so that a stall of ours is not blamed on a reader.
		for n := len(arrivals); n > 0 && err == nil; n-- {
			err = b.receive(<-arrivals)
		}
		if err != nil {
			return err
		}
		wake, err := b.step()
		if err != nil {
			return err
		}
		timer.Stop()
		if !wake.IsZero() {
			timer.Reset(time.Until(wake))
		}
	}
	return nil
}

func (b *bus) receive(a arrival) error {
	b.now = time.Now()
	switch {
	case a.err != nil:
		return a.err
	case a.fault != "":
		for _, l := range b.links {
			if len(l.received) < queueLimit/2 { // noise must not crowd out messages
				l.received <- readers.Chunk{At: b.now, Noise: true}
			}
		}
		b.faults++
		if b.faults == 1 {
			b.log.Warn("faults on the CAN bus (check the bit rate, wiring and termination)", "first", a.fault)
		}
		b.faultEnd = b.now.Add(faultQuiet)
	default:
		b.record(trace.In, a.frame)
		b.node.Receive(b.now, a.frame)
	}
	return nil
}

// step does what is due, and returns when to do so again.
func (b *bus) step() (time.Time, error) {
	b.now = time.Now()
	frames, _ := b.node.Poll(b.now) // addresses may change hands here, before the links look
	for _, l := range b.links {
		l.advance()
	}
	more, wake := b.node.Poll(b.now)
	if err := b.transmit(append(frames, more...)); err != nil {
		return wake, err
	}
	for _, l := range b.links {
		wake = j1939.Earliest(wake, l.report())
	}
	if address := b.node.Address(); address != b.address {
		b.log.Info("our J1939 address is taken, claiming another", "from", b.address, "to", address)
		b.address = address
	}
	if b.faults > 0 && !b.now.Before(b.faultEnd) {
		b.log.Info("the faults on the CAN bus have ended", "count", b.faults)
		b.faults, b.faultEnd = 0, time.Time{}
	}
	return j1939.Earliest(wake, b.faultEnd), nil
}

func (b *bus) transmit(frames []can.Frame) error {
	if len(frames) == 0 {
		return nil
	}
	for _, f := range frames {
		b.record(trace.Out, f)
	}
	if err := b.port.write(frames); err != nil {
		return err
	}
	b.node.Postpone(time.Since(b.now))
	if h, _ := j1939.HeaderOf(frames[len(frames)-1]); h.Source == j1939.Null { // we have said cannot-claim
		return fmt.Errorf("%w on %s (choose a source address that no other node uses)", j1939.ErrNoAddress, b.name)
	}
	return nil
}

func (b *bus) deliver(m j1939.Message) {
	if m.PGN == j1939.AddressClaimed && len(m.Data) == can.MaxDataLength {
		for _, l := range b.links {
			l.heardClaim(nameIn(can.Data(m.Data)))
		}
	} else if l := b.linkAt(m.Source); l != nil {
		l.deliver(m)
	}
}

func nameIn(claim can.Data) j1939.Name { return j1939.Name(claim.PackLittleEndian()) }

func (b *bus) linkAt(address byte) *link {
	for _, l := range b.links {
		if l.address == address && address != j1939.Null {
			return l
		}
	}
	return nil
}

// record traces a frame if it is from us, to us, or a configured reader's.
func (b *bus) record(direction trace.Direction, f can.Frame) {
	h, ok := j1939.HeaderOf(f)
	if !ok || b.trace == nil {
		return
	}
	us, peer := b.node.Address(), h.Source
	if direction == trace.Out {
		peer = h.Destination
	}
	private := direction == trace.Out || h.Destination == us
	relevant, concealed := private || h.Source == us || slices.Contains(b.reserved, peer), false
	for _, l := range b.links {
		if peer == l.address || peer == l.configured {
			relevant = true
			concealed = concealed || private && l.concealed.Load() && (proprietary(h.PGN) || h.PGN == j1939.TransportData)
		}
		relevant = relevant || h.PGN == j1939.AddressClaimed && nameIn(f.Data) == l.name
	}
	if relevant {
		b.trace.Log(trace.Line{
			At: b.now, Source: b.name, Direction: direction, CAN: true, ID: f.ID, Data: f.Data[:f.Length], Concealed: concealed,
		})
	}
}
