package uplink

import (
	"bufio"
	"context"
	"errors"
	"net"
	"sync"
	"time"
)

var (
	errSilent = errors.New("the link is silent: the broker did not answer within two keep-alives (check the network)")
	errClosed = errors.New("the connection is closed")
)

// A wire is the connection that both MQTT libraries are given. It buffers in both directions,
// notices silence, and remembers the first reason why it broke.
type wire struct {
	net.Conn
	alive context.Context // ends when the wire breaks
	end   context.CancelCauseFunc

	in       *bufio.Reader
	patience time.Duration
	watchdog *time.Timer
	drained  func() // called when all input has been handled, before waiting for more

	mu     sync.Mutex // held for one whole packet
	out    []byte
	corked bool
}

func newWire(conn net.Conn, keepAlive time.Duration, drained func()) *wire {
	w := &wire{Conn: conn, patience: patience(keepAlive), drained: drained}
	w.alive, w.end = context.WithCancelCause(context.Background())
	w.in = bufio.NewReader(readerFunc(w.fill))
	w.watchdog = time.AfterFunc(w.patience, func() { w.fail(errSilent) })
	context.AfterFunc(w.alive, func() { w.watchdog.Stop() })
	return w
}

// patience is how long the broker may take to answer: just under two keep-alives.
func patience(keepAlive time.Duration) time.Duration { return 2*keepAlive - keepAlive/10 }

// fail breaks the wire, and so unblocks whoever reads or writes it.
func (w *wire) fail(reason error) {
	w.end(reason)
	w.Close()
}

// err is why the wire broke, or nil.
func (w *wire) err() error { return context.Cause(w.alive) }

// broken records an I/O error and returns the first cause. When a library has closed the
// connection, it is left to report its own reason.
func (w *wire) broken(err error) error {
	if w.err() == nil && errors.Is(err, net.ErrClosed) {
		return err
	}
	w.fail(err)
	return w.err()
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func (w *wire) Read(p []byte) (int, error) { return w.in.Read(p) }

func (w *wire) fill(p []byte) (int, error) {
	w.drained()
	n, err := w.Conn.Read(p)
	if n == 0 && err != nil {
		return 0, w.broken(err)
	}
	w.watchdog.Reset(w.patience)
	return n, nil // an error that came with data will come again
}

// Lock starts a packet.
func (w *wire) Lock() { w.mu.Lock() }

// Write adds to the packet.
func (w *wire) Write(p []byte) (int, error) {
	w.out = append(w.out, p...)
	return len(p), nil
}

// Unlock ends the packet, and sends it unless the wire is corked.
func (w *wire) Unlock() {
	defer w.mu.Unlock()
	if w.corked || len(w.out) == 0 {
		return
	}
	if _, err := w.Conn.Write(w.out); err != nil {
		w.fail(w.broken(err))
	}
	w.out = w.out[:0]
}

// cork(true) gathers packets; cork(false) sends them in one write.
func (w *wire) cork(on bool) {
	w.Lock()
	w.corked = on
	w.Unlock()
}
