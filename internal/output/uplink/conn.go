package uplink

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

const (
	maxInbound = 1 << 20 // bytes in a packet from the broker
	maxPacket  = 1<<28 - 1
	// lastWords is how long a failed write waits for the reading side, which may yet learn why.
	lastWords = 200 * time.Millisecond
)

// A bufferedConn carries whole MQTT packets. It buffers in both directions, notices silence, and
// remembers the first reason why it broke. One goroutine reads it, and any may write.
type bufferedConn struct {
	conn  net.Conn
	alive context.Context // ends when the connection breaks
	end   context.CancelCauseFunc

	in         *bufio.Reader
	beforeWait func() // called when all input has been handled
	opened     time.Time
	heardAfter atomic.Int64 // when the last bytes came, as a time.Duration since opened

	mu      sync.Mutex
	queued  *bytes.Buffer
	sending chan *bytes.Buffer // whoever has taken its one buffer may write to conn
}

func newBufferedConn(conn net.Conn, beforeWait func()) *bufferedConn {
	c := &bufferedConn{conn: conn, beforeWait: beforeWait, opened: time.Now()}
	c.queued, c.sending = new(bytes.Buffer), make(chan *bytes.Buffer, 1)
	c.alive, c.end = context.WithCancelCause(context.Background())
	c.in = bufio.NewReader(readerFunc(c.fill))
	c.sending <- new(bytes.Buffer)
	return c
}

// fail breaks the connection, and so unblocks whoever reads or writes it.
func (c *bufferedConn) fail(reason error) {
	c.end(reason)
	c.conn.Close()
}

// failWith breaks the connection when ctx ends, until stop is called.
func (c *bufferedConn) failWith(ctx context.Context) (stop func() bool) {
	return context.AfterFunc(ctx, func() { c.fail(context.Cause(ctx)) })
}

// err is why the connection broke, or nil.
func (c *bufferedConn) err() error { return context.Cause(c.alive) }

func (c *bufferedConn) lastHeard() time.Time { return c.opened.Add(time.Duration(c.heardAfter.Load())) }

// failOnSilence breaks the connection once nothing has come for this long, and returns when it is broken.
func (c *bufferedConn) failOnSilence(patience time.Duration) {
	for left := patience; left > 0; left = patience - time.Since(c.lastHeard()) {
		select {
		case <-time.After(left):
		case <-c.alive.Done():
			return
		}
	}
	c.fail(errSilent)
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func (c *bufferedConn) fill(p []byte) (int, error) {
	c.beforeWait()
	n, err := c.conn.Read(p)
	if n == 0 {
		return 0, err
	}
	c.heardAfter.Store(int64(time.Since(c.opened)))
	return n, nil // an error that came with data will come again
}

// readPacket reads one packet into a buffer, and returns it whole. Of a packet above maxInbound it keeps only
// the start: MQTT 3.1.1 cannot state that limit, and to hang up on a huge retained message would only fetch it again.
func (c *bufferedConn) readPacket(buffer []byte) (packet []byte, clipped bool, err error) {
	kind, err := c.in.ReadByte()
	if err != nil {
		return nil, false, err
	}
	length, err := binary.ReadUvarint(c.in) // MQTT's lengths have the same encoding
	if err != nil {
		return nil, false, err
	}
	if length > maxPacket {
		return nil, false, errors.New("the broker sent a malformed packet")
	}
	keep := min(int(length), maxInbound)
	packet = binary.AppendUvarint(append(buffer[:0], kind), uint64(keep))
	packet = append(packet, make([]byte, keep)...)
	if _, err = io.ReadFull(c.in, packet[len(packet)-keep:]); err == nil {
		_, err = c.in.Discard(int(length) - keep)
	}
	return packet, int(length) > keep, err
}

// queue adds a packet to those that the next flush sends, and returns the size of them all. It never blocks.
func (c *bufferedConn) queue(write func(io.Writer) error) (queued int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := write(c.queued); err != nil {
		c.fail(err)
	}
	return c.queued.Len()
}

// flush sends what is queued, in one write.
func (c *bufferedConn) flush() {
	buffer := <-c.sending
	c.mu.Lock()
	buffer, c.queued = c.queued, buffer
	c.mu.Unlock()
	if _, err := buffer.WriteTo(c.conn); err != nil {
		select {
		case <-c.alive.Done():
		case <-time.After(lastWords):
			c.fail(err)
		}
	}
	buffer.Reset()
	c.sending <- buffer
}

// signal wakes whoever waits on a channel of capacity 1, and never blocks.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
