package link

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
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
	Name    string // of the reader
	Address Address
	Baud    int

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
	// Port, if set, stands in for the serial or TCP port.
	Port func(context.Context) (io.ReadWriteCloser, error)

	buses canbus.Buses
}

// Open connects to a reader.
func (d *Dialer) Open(ctx context.Context, e Endpoint) (readers.Link, error) {
	dial := d.Port
	if dial == nil {
		dial = e.openPort
	}
	if e.Address.IsCAN() {
		return d.buses.Open(ctx, canbus.Options{
			Address: e.Address.String(), Interface: e.Address.Interface, Dial: dial, Bitrate: e.Bitrate,
			Source: e.Source, Identity: d.Identity, Node: e.Node, Claimed: e.Neighbours, Trace: d.Trace, Log: d.Log,
		})
	}
	port, err := dial(ctx)
	if err != nil {
		return nil, err
	}
	return newStream(port, e.Name, d.Trace), nil
}

func (e Endpoint) openPort(ctx context.Context) (io.ReadWriteCloser, error) {
	if e.Address.Device != "" {
		return openSerial(e.Address.Device, e.Baud)
	}
	dialer := net.Dialer{Timeout: dialTimeout}
	conn, err := dialer.DialContext(ctx, "tcp", e.Address.Host)
	if err != nil {
		return nil, fmt.Errorf("%w (check the serial server's address, and that nothing else is connected to it)", err)
	}
	return tcpPort{conn}, nil
}

type tcpPort struct{ net.Conn }

func (p tcpPort) Write(b []byte) (int, error) {
	if err := p.SetWriteDeadline(time.Now().Add(writeTimeout)); err != nil {
		return 0, err
	}
	return p.Conn.Write(b)
}
