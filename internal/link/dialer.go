package link

import (
	"context"
	"io"
	"log/slog"
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/link/canbus"
	"github.com/rfid-agent/rfid-agent/internal/link/trace"
	"github.com/rfid-agent/rfid-agent/readers"
)

const (
	dialTimeout  = 5 * time.Second
	writeTimeout = 3 * time.Second
)

// Endpoint is a reader's place, and the settings of the way there.
type Endpoint struct {
	Name     string            // of the reader
	Protocol *readers.Protocol // without it, no telnet greeting or echo is looked for
	Address  Address
	Baud     int
	Layout   string    // for input://, one of keyboard.Layouts
	Trust    Trust     // for tls://
	From     []Network // for listen://; without any, only this machine may connect

	// On a CAN bus:
	Bitrate      int
	Node, Source byte
	Neighbours   []byte // the nodes of all readers on the bus
}

// Dialer opens links. Readers on one CAN bus share that bus through it.
type Dialer struct {
	Identity string // of this agent, for its J1939 NAME
	Trace    *trace.Writer
	Log      *slog.Logger
	// Patient is for a caller that asks only once: a device that dials in gets a minute from the start.
	Patient bool
	// Port, if set, stands in for the serial port or the socket.
	Port func(context.Context) (io.ReadWriteCloser, error)

	buses     canbus.Buses
	listeners listeners
	warned    sync.Map // of reader and message
}

// Open connects to a reader.
func (d *Dialer) Open(ctx context.Context, e Endpoint) (readers.Link, error) {
	k := findKind(e.Address.Kind)
	if k == nil {
		return nil, errUnknownKind()
	}
	return k.open(ctx, d, e)
}

// warnOnce logs something that would otherwise be logged at every connect.
func (d *Dialer) warnOnce(e Endpoint, message string) {
	if _, again := d.warned.LoadOrStore([2]string{e.Name, message}, true); !again {
		d.Log.Warn(message, "reader", e.Name, "address", e.Address.String())
	}
}

// dialFunc opens a port. Its Read blocks until data, an error or Close, and its Write is bounded in time.
type dialFunc func(context.Context, Endpoint) (io.ReadWriteCloser, error)

// orStandIn returns dial, unless Port stands in for it.
func (d *Dialer) orStandIn(dial dialFunc) dialFunc {
	if d.Port == nil {
		return dial
	}
	return func(ctx context.Context, _ Endpoint) (io.ReadWriteCloser, error) { return d.Port(ctx) }
}

// openStream returns a link that passes the port's bytes as they are.
func (d *Dialer) openStream(ctx context.Context, e Endpoint, dial dialFunc) (readers.Link, error) {
	port, err := dial(ctx, e)
	if err != nil {
		return nil, err
	}
	return newStream(port, e, d.Trace), nil
}

// deadlineConn is a socket, or a file that the runtime polls.
type deadlineConn interface {
	io.ReadWriteCloser
	SetWriteDeadline(time.Time) error
}

// boundedWrites fails a write that the other end does not take.
type boundedWrites struct{ deadlineConn }

func (c boundedWrites) Write(b []byte) (int, error) {
	if err := c.SetWriteDeadline(time.Now().Add(writeTimeout)); err != nil {
		return 0, err
	}
	return c.deadlineConn.Write(b)
}
