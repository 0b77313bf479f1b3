package mqtt

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/eclipse/paho.golang/packets"
)

const (
	maxInbound = 1 << 20 // bytes of a message from the broker
	// stallAfter is how long a request may go unanswered before the link counts as stalled.
	stallAfter = time.Second
)

// A wire is the net.Conn under a client. It looks only at the type and length of each packet, and adds what
// the clients lack: one write for many packets, a ping on demand, a bound on inbound size that does not end
// the connection, and the true reason for the end.
type wire struct {
	net.Conn
	patience time.Duration
	opened   time.Time
	alive    context.Context // ends when the wire breaks
	end      context.CancelCauseFunc

	in     *bufio.Reader
	buffer [64]byte // enough for an answer
	unread []byte   // of the current packet
	header [2]byte  // its first bytes

	writing chan struct{} // the lock for the next three; a channel, so that a fake clock can pass while it is held
	out     []byte
	start   int // in out, of the packet that is being written
	holds   int

	mu                        sync.Mutex
	pings                     []func(error) // who waits for each unanswered one; nil for the client's own
	heardAt, askedAt, stallAt time.Time     // askedAt is of the first request since the broker was last heard
	stall                     time.Duration

	// Inbound messages: those that have come, those that are handled, and the same for their acknowledgements.
	arrived, handled, owed, acknowledged atomic.Int64
	counted                              chan struct{}
}

func newWire(conn net.Conn, patience time.Duration) *wire {
	w := &wire{Conn: conn, patience: patience, opened: time.Now(), writing: make(chan struct{}, 1), counted: make(chan struct{}, 1)}
	w.alive, w.end = context.WithCancelCause(context.Background())
	w.in = bufio.NewReader(readerFunc(w.fill))
	return w
}

// fail breaks the wire, and so unblocks whoever reads or writes it. The first reason stands.
func (w *wire) fail(reason error) {
	if errors.Is(reason, os.ErrDeadlineExceeded) {
		reason = errSilent
	}
	w.end(reason)
	_ = w.Conn.SetDeadline(time.Now())
	go w.Conn.Close() // TLS may take seconds over its goodbye
}

// failWith breaks the wire when ctx ends, until stop is called.
func (w *wire) failWith(ctx context.Context) (stop func() bool) {
	return context.AfterFunc(ctx, func() { w.fail(context.Cause(ctx)) })
}

// err is why the wire broke, or nil.
func (w *wire) err() error { return context.Cause(w.alive) }

// Close is called by a client that gives up. If the wire knows no reason, the client has missed
// the answer to a ping, or could not read a packet.
func (w *wire) Close() error {
	if w.silentFor() > stallAfter/2 {
		w.fail(errSilent)
	}
	w.fail(errMalformed)
	return nil
}

// The wire sets its own deadlines.
func (*wire) SetDeadline(time.Time) error      { return nil }
func (*wire) SetWriteDeadline(time.Time) error { return nil }

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func (w *wire) fill(p []byte) (int, error) {
	if !w.heardAt.IsZero() { // the CONNACK has a timeout of its own
		_ = w.SetReadDeadline(time.Now().Add(w.patience))
	}
	if err := w.err(); err != nil {
		return 0, err
	}
	n, err := w.Conn.Read(p)
	if n == 0 {
		return 0, err
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.heardAt = time.Now()
	if waited := w.heardAt.Sub(w.askedAt); !w.askedAt.IsZero() && waited > stallAfter {
		w.stall, w.stallAt = waited, w.heardAt
	}
	w.askedAt = time.Time{}
	return n, nil // an error that came with data will come again
}

// recentStall is how long the link has just been stalled, if it has. A message may have spent all of that on its way.
func (w *wire) recentStall() time.Duration {
	w.mu.Lock()
	defer w.mu.Unlock()
	if time.Since(w.stallAt) >= stallAfter {
		return 0
	}
	return w.stall
}

func (w *wire) silentFor() time.Duration {
	w.mu.Lock()
	defer w.mu.Unlock()
	return time.Since(w.heardAt)
}

func (w *wire) Read(p []byte) (int, error) {
	if len(w.unread) == 0 {
		if err := w.readPacket(); err != nil {
			w.fail(err)
			return 0, errClosed
		}
	}
	n := copy(p, w.unread)
	w.unread = w.unread[n:]
	return n, nil
}

// readPacket keeps only the start of a huge packet: MQTT 3.1.1 cannot state a limit, and to hang up
// on a huge retained message would only fetch it again.
func (w *wire) readPacket() error {
	first, err := w.in.ReadByte()
	if err != nil {
		return err
	}
	length, err := binary.ReadUvarint(w.in) // MQTT's lengths have the same encoding
	if err != nil {
		return err
	} else if length > maxPacket {
		return errMalformed
	}
	keep := min(int(length), maxInbound+128<<10) // which leaves the payload over maxInbound, whatever the topic
	packet := binary.AppendUvarint(append(w.buffer[:0], first), uint64(keep))
	packet = append(packet, make([]byte, keep)...)
	if _, err = io.ReadFull(w.in, packet[len(packet)-keep:]); err != nil {
		return err
	}
	if _, err = w.in.Discard(int(length) - keep); err != nil {
		return err
	}
	w.unread, w.header = packet, [2]byte(packet)
	switch first >> 4 {
	case packets.PUBLISH:
		if w.arrived.Add(1); hasQoS(first) {
			w.owed.Add(1)
		}
	case packets.PINGRESP:
		w.answerPing()
	case packets.DISCONNECT:
		if length == 0 { // valid, but paho cannot read it
			return io.EOF
		}
	}
	return nil
}

func hasQoS(publish byte) bool { return publish&0b110 != 0 }

func (w *wire) answerPing() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.pings) > 0 {
		if answered := w.pings[0]; answered != nil {
			answered(nil)
		}
		w.pings = w.pings[1:]
	}
}

// Lock starts a packet, which Write adds to and Unlock ends. That is how paho.Client writes.
func (w *wire) Lock() {
	w.writing <- struct{}{}
	w.start = len(w.out)
}

// Write never fails. A broken wire shows in Read.
func (w *wire) Write(p []byte) (int, error) {
	w.out = append(w.out, p...)
	return len(p), nil
}

func (w *wire) Unlock() { w.endPacket(nil) }

// ping sends a PINGREQ. The function must not block.
func (w *wire) ping(answered func(error)) {
	w.Lock()
	w.out = append(w.out, packets.PINGREQ<<4, 0)
	w.endPacket(answered)
}

func (w *wire) endPacket(pingAnswered func(error)) {
	first := w.out[w.start]
	kind := first >> 4
	w.mu.Lock()
	if kind == packets.PINGREQ {
		w.pings = append(w.pings, pingAnswered)
	}
	if w.askedAt.IsZero() && (kind == packets.PINGREQ || kind == packets.SUBSCRIBE || kind == packets.PUBLISH && hasQoS(first)) {
		w.askedAt = time.Now()
	}
	w.mu.Unlock()
	if kind == packets.PUBACK {
		w.count(&w.acknowledged)
	}
	if w.flushAndUnlock(); kind == packets.DISCONNECT {
		w.fail(errClosed)
	}
}

// hold keeps packets back until the matching release.
func (w *wire) hold() {
	w.Lock()
	w.holds++
	<-w.writing
}

func (w *wire) release() {
	w.Lock()
	w.holds--
	w.flushAndUnlock()
}

func (w *wire) flushAndUnlock() {
	defer func() { <-w.writing }()
	if w.holds > 0 || len(w.out) == 0 {
		return
	}
	_ = w.Conn.SetWriteDeadline(time.Now().Add(w.patience))
	if w.err() == nil { // any other error also ends the reading side, which may yet learn why
		if _, err := w.Conn.Write(w.out); errors.Is(err, os.ErrDeadlineExceeded) {
			w.fail(err)
		}
	}
	w.out = w.out[:0]
}

func (w *wire) count(counter *atomic.Int64) {
	counter.Add(1)
	signal(w.counted)
}

// settle waits until the messages that have come so far are handled and acknowledged. It is for one goroutine.
func (w *wire) settle(ctx context.Context) error {
	for arrived, owed := w.arrived.Load(), w.owed.Load(); w.handled.Load() < arrived || w.acknowledged.Load() < owed; {
		select {
		case <-w.counted:
		case <-w.alive.Done():
			return w.err()
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return nil
}
