// Package llrpsim simulates a fixed UHF reader that speaks LLRP 1.0.1.
package llrpsim

import (
	"encoding/binary"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
)

const (
	roundInterval = 100 * time.Millisecond // each antenna reads each tag this often
	lingerTime    = 200 * time.Millisecond // for the last message, before the reader hangs up
	maxUnanswered = 10                     // keepalives, before the client is taken for dead
	maxRequest    = 1 << 16
)

// The types of the messages that a reader sends unasked, and of its answer to one that it does not know.
const (
	reportType       = 61
	keepaliveType    = 62
	notificationType = 63
	errorType        = 100
	customType       = 1023
)

// Reader is the simulated device.
type Reader struct {
	field sim.Field
	hook  sim.Hook

	mu       sync.Mutex
	quirks   Quirks
	model    model
	bootedAt time.Time
	client   *client
	changes  int
	refusals []string

	// The world around it.
	placed    map[*sim.Tag]sim.Signals
	unplugged map[int]bool
	unseen    map[int]bool // antennas that it takes for unplugged
	high      map[int]bool
	celsius   int
	drift     time.Duration // of its clock

	memory
}

// memory is what a reader keeps from one connection to the next, and forgets at a restart.
type memory struct {
	settings
	roSpec      *roSpec // it has room for one
	accessSpecs []*accessSpec
	held        [][]byte // messages
	overflowed  bool
	readAt      map[sessionOf]time.Time
	lastFields  map[string]string // of a report, by name
	reads       int
}

// client is the one connection that the reader has accepted.
type client struct {
	io.Writer
	extensions  int       // the maker whose extensions it may use
	input       []byte    // requests that wait
	checkEnds   time.Time // of the antennas, if one is under way
	buffer      []buffered
	holding     bool
	releaseAt   time.Time // when holding ends, if that has been asked for
	keepaliveAt time.Time
	unanswered  int // keepalives
	hangUp      func()
}

// New returns a reader with its factory settings.
func New() *Reader {
	r := &Reader{placed: map[*sim.Tag]sim.Signals{}, unplugged: map[int]bool{}, unseen: map[int]bool{}, high: map[int]bool{}, celsius: 38}
	r.SetQuirks(Quirks{})
	return r
}

// SetQuirks makes it another reader, which has just started.
func (r *Reader) SetQuirks(q Quirks) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.quirks, r.model = q, newModel(q)
	for id := 1; id <= r.model.antennas; id++ {
		r.unplugged[id] = id > 2 && !q.AllConnected
	}
	r.boot()
}

func (r *Reader) boot() {
	r.bootedAt = time.Now()
	r.memory = memory{readAt: map[sessionOf]time.Time{}, lastFields: map[string]string{}}
	r.resetSettings()
	r.dropClient()
}

func (r *Reader) dropClient() {
	if r.client != nil {
		r.client.hangUp()
		r.client = nil
	}
}

// Serve implements sim.Device. A second host is turned away while the first is connected.
func (r *Reader) Serve(conn io.ReadWriter) {
	ended := make(chan struct{})
	c := &client{Writer: r.hook.Output(conn), hangUp: sync.OnceFunc(func() { close(ended) })}
	r.locked(func() { r.greet(c) })
	gone := make(chan struct{})
	go func() {
		defer close(gone)
		sim.Loop(conn, &r.mu, roundInterval, func(data []byte) {
			c.input = append(c.input, data...)
			r.receive(c)
		}, func() {
			if r.client == c {
				r.tick()
			}
		})
	}()
	select {
	case <-gone:
	case <-ended:
		select {
		case <-gone:
		case <-time.After(max(time.Until(r.hook.HeldUntil()), 0) + lingerTime):
		}
	}
	r.locked(func() {
		if r.client == c {
			r.client = nil
		}
	})
}

func (r *Reader) greet(c *client) {
	const success, clientExists, anotherAttempted = 0, 2, 4
	if r.client != nil || r.quirks.OtherClient {
		c.send(r.notification(build("ConnectionAttempt", clientExists)))
		c.hangUp()
		if r.client != nil {
			r.tell(build("ConnectionAttempt", anotherAttempted))
		}
		return
	}
	r.scan() // for the time in which no client was there
	r.client, c.holding, c.keepaliveAt = c, r.hold, time.Now()
	if r.model.maker == Zebra && !r.quirks.NoExtensions {
		c.extensions = Zebra
	}
	clear(r.lastFields)
	c.send(r.notification(build("ConnectionAttempt", success)))
	if !c.holding {
		r.release() // what it held before holding was turned off
	}
}

func (c *client) send(messages []byte) { _, _ = c.Write(messages) } // a failed link ends Serve

// receive handles the whole requests that have come, one after another.
func (r *Reader) receive(c *client) {
	for r.client == c && len(c.input) >= 10 {
		size := binary.BigEndian.Uint32(c.input[2:])
		if size < 10 || size > maxRequest {
			r.dropClient()
			return
		}
		if int(size) > len(c.input) || r.checksAntennas(c, c.input[:size]) {
			return
		}
		r.handle(c, slices.Clone(c.input[:size]))
		c.input = c.input[size:]
	}
}

// checksAntennas reports whether a request has to wait for that.
func (r *Reader) checksAntennas(c *client, request []byte) bool {
	const getConfig, whatOffset, everything, antennaProperties = 2, 12, 0, 2
	if binary.BigEndian.Uint16(request)&1023 != getConfig || len(request) <= whatOffset ||
		request[whatOffset] != everything && request[whatOffset] != antennaProperties {
		return false
	}
	if c.checkEnds.IsZero() {
		c.checkEnds = time.Now().Add(r.quirks.AntennaCheck)
	}
	if time.Now().Before(c.checkEnds) {
		return true
	}
	c.checkEnds = time.Time{}
	return false
}

func (r *Reader) tick() {
	c := r.client
	if r.keepalive > 0 && time.Since(c.keepaliveAt) >= r.keepalive && time.Now().After(r.hook.HeldUntil()) {
		if r.isDead(c) {
			r.dropClient()
			return
		}
		c.keepaliveAt, c.unanswered = time.Now(), c.unanswered+1
		c.send(Message(keepaliveType, 0))
	}
	if c.holding && !c.releaseAt.IsZero() && time.Now().After(c.releaseAt) {
		r.release()
	}
	c.sendDue()
	r.scan()
	r.receive(c)
}

func (r *Reader) isDead(c *client) bool {
	if r.model.maker == Impinj {
		return r.monitor.on && c.unanswered >= r.monitor.threshold
	}
	return c.unanswered >= maxUnanswered
}

func (r *Reader) locked(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f()
}

// Field implements sim.Device.
func (r *Reader) Field() *sim.Field { return &r.field }

// Hook lets a test choose the reaction to each request. A request has the standard's name for its message.
// SET_READER_CONFIG is followed by the first parameter in it, and GET_READER_CONFIG by what it asks for.
func (r *Reader) Hook() *sim.Hook { return &r.hook }

// Scanning implements sim.Device.
func (r *Reader) Scanning() (on bool) {
	r.locked(func() { on = r.roSpec != nil && r.roSpec.state == active && !r.roSpec.stop.flag("type") })
	return on
}

// Restart implements sim.Device.
func (r *Reader) Restart() { r.locked(r.boot) }

// Changes implements sim.Device.
func (r *Reader) Changes() (n int) {
	r.locked(func() { n = r.changes })
	return n
}
