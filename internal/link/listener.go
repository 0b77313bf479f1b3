package link

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/rfid-agent/rfid-agent/internal/backoff"
	"github.com/rfid-agent/rfid-agent/internal/rawio"
)

const (
	// The first wait for a caller is short, so that the reader's status soon says what is missing.
	// Later ones are long, so that a caller seldom meets the pause between two of them.
	firstWait = 10 * time.Second
	laterWait = time.Minute

	// inFlight is how long bytes may still come from a connection after its device has dialled again.
	inFlight = time.Second

	// A health check or a port scan connects, and hangs up at once. So a caller counts as a device only
	// when it has sent something, or has stayed for trialTime. Past mostTrials at once, callers are turned away.
	trialTime  = 250 * time.Millisecond
	mostTrials = 16
)

// listeners holds the listening sockets, which outlast each connection. The zero value is ready.
type listeners struct {
	mu   sync.Mutex
	open map[string]*listener
}

// get returns the listener of an endpoint. It is closed when the context of its first use ends.
func (s *listeners) get(ctx context.Context, e Endpoint, log *slog.Logger, patience time.Duration) (*listener, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for target, l := range s.open {
		if l.ctx.Err() != nil {
			l.close() // at once, since a reloaded reader may want the port
			delete(s.open, target)
		}
	}
	if l := s.open[e.Address.Target]; l != nil {
		return l, nil
	}
	socket, err := new(net.ListenConfig).Listen(ctx, "tcp", e.Address.Target)
	if err != nil {
		return nil, fmt.Errorf("%w (listen:// takes an address of this machine, and a free port above 1023)", err)
	}
	l := &listener{
		ctx: ctx, socket: socket, endpoint: e, log: log.With("reader", e.Name), patience: patience,
		arrived: make(chan struct{}, 1), trials: make(chan struct{}, mostTrials),
		complaints: rate.Sometimes{Interval: time.Minute},
	}
	l.close = sync.OnceFunc(func() {
		socket.Close()
		l.accepting.Wait()
		l.hold(nil)
	})
	l.accepting.Go(l.accept)
	context.AfterFunc(ctx, l.close)
	if s.open == nil {
		s.open = map[string]*listener{}
	}
	s.open[e.Address.Target] = l
	return l, nil
}

// listener lets one device dial in. A new caller never displaces the connection in use: it waits,
// unread, and is turned away if that connection shows life. If it shows none, the driver gives
// it up within seconds, and the caller has its turn.
type listener struct {
	ctx        context.Context
	socket     net.Listener
	endpoint   Endpoint
	log        *slog.Logger
	complaints rate.Sometimes
	arrived    chan struct{}
	trials     chan struct{} // has an item for each caller on trial
	accepting  sync.WaitGroup
	close      func()
	patience   time.Duration

	mu       sync.Mutex
	waiting  *caller // the latest
	since    time.Time
	stranger string // the last address that from does not list
}

func (l *listener) accept() {
	for {
		conn, err := l.socket.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil { // such as too many open files
			time.Sleep(backoff.Shortest)
			continue
		}
		ip := conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap()
		if admits(l.endpoint.From, ip) {
			l.try(conn)
			continue
		}
		l.mu.Lock()
		l.stranger = ip.String()
		l.mu.Unlock()
		l.turnAway(conn, "from does not list it")
	}
}

// try holds a caller that turns out to be a device.
func (l *listener) try(conn net.Conn) {
	select {
	case l.trials <- struct{}{}:
	default:
		l.turnAway(conn, "too many are calling at once")
		return
	}
	l.accepting.Go(func() {
		defer func() { <-l.trials }()
		defer context.AfterFunc(l.ctx, func() { conn.Close() })()
		first := make([]byte, chunkSize)
		_ = conn.SetReadDeadline(time.Now().Add(trialTime)) // if it fails, so does the read
		n, err := conn.Read(first)
		if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			conn.Close()
			return
		}
		_ = conn.SetReadDeadline(time.Time{})
		l.hold(&caller{Conn: rawio.Conn(conn), listener: l, first: first[:n]})
	})
}

func (l *listener) turnAway(conn net.Conn, why string) {
	l.complaints.Do(func() { l.log.Warn("refused a connection", "caller", conn.RemoteAddr().String(), "reason", why) })
	conn.Close()
}

// hold makes c the caller that waits, in place of any other.
func (l *listener) hold(c *caller) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if old := l.waiting; old != nil && len(old.first) > 0 && c != nil {
		l.turnAway(old, "another call came before what this one sent was read")
	} else if old != nil {
		old.Close()
	}
	l.waiting, l.since = c, time.Now()
	select {
	case l.arrived <- struct{}{}:
	default:
	}
}

// take returns the caller that has waited at least this long, or nil.
func (l *listener) take(waited time.Duration) *caller {
	l.mu.Lock()
	defer l.mu.Unlock()
	conn := l.waiting
	if conn == nil || time.Since(l.since) < waited {
		return nil
	}
	l.waiting = nil
	return conn
}

// next waits for a caller.
func (l *listener) next(ctx context.Context) (io.ReadWriteCloser, error) {
	timeout := time.After(l.patience)
	for {
		if conn := l.take(0); conn != nil {
			return boundedWrites{conn}, nil
		}
		select {
		case <-l.arrived:
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-timeout:
			l.patience = laterWait
			return nil, l.nobodyCalled()
		}
	}
}

func (l *listener) nobodyCalled() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stranger != "" {
		return fmt.Errorf("no reader has connected to %s, and %s was refused (if that is the reader, add it to from)",
			l.endpoint.Address, l.stranger)
	}
	return fmt.Errorf("no reader has connected to %s (set the device to dial this machine, and check the firewall)",
		l.endpoint.Address)
}

// caller is a device's connection.
type caller struct {
	net.Conn
	listener *listener
	first    []byte // what it sent on trial, and has not been read since
}

func (c *caller) Read(b []byte) (int, error) {
	if len(c.first) > 0 {
		n := copy(b, c.first)
		c.first = c.first[n:]
		return n, nil
	}
	n, err := c.Conn.Read(b)
	if n > 0 {
		if other := c.listener.take(inFlight); other != nil {
			c.listener.turnAway(other, "the reader is connected already")
		}
	}
	return n, err
}
