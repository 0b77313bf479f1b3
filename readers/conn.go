package readers

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/loans"
)

// Conn is a driver's way to its device and to the agent. Whenever the driver waits in it,
// what arrives goes to the driver's Receive, so no event is missed while an answer is awaited.
type Conn struct {
	Settings Settings

	link     Link
	sink     Sink
	driver   Driver
	examiner Examiner // the sink, if it is one
	timer    *time.Timer
	alarms   chan func()
	stop     <-chan struct{} // closed when the conversation is to end
	abort    <-chan struct{} // ends any wait, some time after that
	giveUpAt time.Time       // set when the device is being left at a stop
	failed   error           // why the link is of no more use

	restarted    bool // the device has to be set up again
	concealed    bool
	presetting   bool
	presetFailed bool // a preset has failed, so the device must not scan
	failedTends  int  // in a row

	receivedAt time.Time // of the chunk being parsed, else zero
	heardAt    time.Time // of the last good frame
	tendAt     time.Time
	woken      bool
	watching   bool
	inDoubt    bool
	away       bool
	allow      Level // of the job being run
	battery    *event.Battery
	scratch    event.Event // keeps emitted events off the heap

	borrowing
}

func newConn(p *Protocol, s Settings, link Link, sink Sink) *Conn {
	c := &Conn{
		Settings: s, link: link, sink: sink,
		timer: time.NewTimer(time.Hour), alarms: make(chan func(), 8), heardAt: time.Now(),
	}
	if c.examiner, _ = sink.(Examiner); c.examiner != nil {
		c.Settings.Visit = true
	}
	if s.Loans == nil {
		c.Settings.Loans = loans.InMemory()
	}
	c.driver = p.New(c)
	return c
}

// Send writes a frame. It may be called from Receive.
func (c *Conn) Send(frame []byte) error {
	if c.failed != nil {
		return c.failed
	}
	err := c.link.Send(frame)
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return Timeout.Errorf("%v", err)
	case err != nil:
		return c.fail(err)
	}
	c.sink.Traffic(0, len(frame))
	return nil
}

// Await receives until done is true. It returns ErrTimeout if that takes longer than timeout.
func (c *Conn) Await(timeout time.Duration, done func() bool) error {
	_, err := c.await(timeout, done, nil)
	return err
}

// Sleep receives for d.
func (c *Conn) Sleep(d time.Duration) error {
	_ = c.Await(d, func() bool { return false }) // the timeout is the point
	return c.failed
}

// Sync returns a receipt for all that was emitted so far. Nothing may be acknowledged or erased
// on a device until Kept accepts the receipt.
func (c *Conn) Sync() <-chan error {
	if c.Settings.Visit {
		return make(chan error) // never good
	}
	return c.sink.Sync()
}

// Kept receives until the receipt is good. If timeout passes first it returns false, and the same
// receipt can be tried again later. It returns ErrDropped if the receipt will never be good.
func (c *Conn) Kept(receipt <-chan error, timeout time.Duration) (bool, error) {
	kept, err := c.await(timeout, func() bool { return false }, receipt)
	if errors.Is(err, ErrTimeout) {
		return false, nil
	}
	return kept, err
}

func (c *Conn) await(timeout time.Duration, done func() bool, receipt <-chan error) (kept bool, err error) {
	c.timer.Reset(timeout)
	for !done() {
		if c.failed != nil {
			return false, c.failed
		}
		select {
		case chunk, open := <-c.link.Received():
			c.receive(chunk, open)
		case ring := <-c.alarms:
			ring()
		case err := <-receipt:
			if err != nil {
				return false, fmt.Errorf("%w: %w", ErrDropped, err)
			}
			return true, nil
		case <-c.timer.C:
			return false, ErrTimeout
		case <-c.abort:
			c.onAbort()
		}
	}
	return false, nil
}

func (c *Conn) receive(chunk Chunk, open bool) {
	if !open {
		_ = c.fail(c.link.Err()) // every wait checks c.failed
		return
	}
	if chunk.Noise {
		c.sink.FrameError(Noise)
		return
	}
	c.sink.Traffic(len(chunk.Data), 0)
	before := c.heardAt
	c.receivedAt = chunk.At
	c.driver.Receive(chunk)
	c.receivedAt = time.Time{}
	if c.heardAt != before {
		c.sink.Heard(c.heardAt)
	}
}

func (c *Conn) fail(cause error) error {
	if c.failed == nil {
		c.failed = Offline.Errorf("%v", cause)
	}
	return c.failed
}

func (c *Conn) now() time.Time {
	if c.receivedAt.IsZero() {
		return time.Now()
	}
	return c.receivedAt
}

// Heard notes a good frame, which shows that the device is alive.
func (c *Conn) Heard() {
	c.heardAt = c.now()
	c.doubt(false)
}

// FrameError counts input that had to be skipped.
func (c *Conn) FrameError(kind FrameError) { c.sink.FrameError(kind) }

// Alarm returns a stopped timer. When it has been Reset and runs out, f is called as Receive is:
// on the conversation's goroutine, also during a wait, and so f must not wait itself.
func (c *Conn) Alarm(f func()) *time.Timer {
	t := time.AfterFunc(time.Hour, func() {
		select {
		case c.alarms <- f:
		default: // the conversation is over
		}
	})
	t.Stop()
	return t
}

// Wake has Tend called as soon as the conversation is free. It is for Receive, which cannot wait.
func (c *Conn) Wake() { c.woken = true }

// Emit publishes an event and sets its time. Its byte slices may point into a receive buffer.
// A battery event is published only when it differs from the last one.
func (c *Conn) Emit(e event.Event) {
	if e.Battery != nil {
		if c.battery != nil && *c.battery == *e.Battery {
			return
		}
		c.battery = new(*e.Battery)
	}
	c.scratch = e
	c.scratch.Time = event.At(c.now())
	c.sink.Emit(&c.scratch)
}

// Seen says that a tag is in the field, for presence only: it is not a new read.
func (c *Conn) Seen(tag event.Tag, antenna int) { c.sink.Seen(tag, antenna) }

// Temperature reports the device's own temperature.
func (c *Conn) Temperature(celsius float64) { c.sink.Temperature(celsius) }

// LookAway says that the device cannot see tags for the rest of this Tend, so that none departs.
func (c *Conn) LookAway() {
	c.away = true
	c.watch(false)
}

// Optional forgives a device that refused or ignored a request, as older firmware does.
// It returns an error only if the device is gone.
func (c *Conn) Optional(err error) error {
	switch {
	case errors.Is(err, ErrTimeout):
		return c.driver.Ping()
	case err != nil && AsError(err).Code == Offline:
		return err
	}
	return nil
}

// Concealed keeps the traffic out of the trace while f runs. It is for a secret that no command's arguments announce.
func (c *Conn) Concealed(f func() error) error {
	defer c.conceal(c.concealed)
	c.conceal(true)
	return f()
}

func (c *Conn) conceal(on bool) {
	c.concealed = on
	c.link.Conceal(on)
}

// Allows reports whether the running command may do something of this level.
// It is for effects that only show once the tag has been read.
func (c *Conn) Allows(level Level) bool { return level <= c.allow }

// Keep starts or stops continuous inventory for good: the choice outlasts the connection.
// A stop holds even if the device does not confirm it.
func (c *Conn) Keep(inventory bool) error {
	var err error
	if !c.presetting { // else the choice takes effect after the last preset
		err = c.driver.SetInventory(inventory)
	}
	if err == nil || !inventory {
		c.Settings.Inventory, c.Settings.Stopped = inventory, !inventory
		c.sink.Inventory(inventory)
	}
	return err
}
