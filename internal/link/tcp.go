package link

import (
	"context"
	"fmt"
	"io"
	"net"

	"github.com/rfid-agent/rfid-agent/internal/rawio"
	"github.com/rfid-agent/rfid-agent/internal/resolve"
	"github.com/rfid-agent/rfid-agent/readers"
)

// tcpKind is a serial server, or a reader on the network.
type tcpKind struct{ hostPort }

func (tcpKind) traits() traits {
	return traits{name: readers.TCP, example: "tcp://192.0.2.7:4001"}
}

func (tcpKind) open(ctx context.Context, d *Dialer, e Endpoint) (readers.Link, error) {
	return d.openStream(ctx, e, d.dialSerialServer)
}

func (d *Dialer) dialSerialServer(ctx context.Context, e Endpoint) (io.ReadWriteCloser, error) {
	port, err := d.orStandIn(dialTCP)(ctx, e)
	if err != nil {
		return nil, err
	}
	return allowTelnet(port, e), nil
}

// allowTelnet looks out for a telnet greeting, if what is at the other end may be a serial server.
func allowTelnet(port io.ReadWriteCloser, e Endpoint) io.ReadWriteCloser {
	if p := e.Protocol; p != nil && (p.Takes(readers.Serial) || p.Takes(readers.SLCAN)) {
		return newTelnetPort(port, undecided)
	}
	return port
}

func dialTCP(ctx context.Context, e Endpoint) (io.ReadWriteCloser, error) {
	conn, err := connect(ctx, e.Address.Target)
	if err != nil {
		return nil, err
	}
	return boundedWrites{conn}, nil
}

func connect(ctx context.Context, hostPort string) (net.Conn, error) {
	conn, err := resolve.Dialer{Timeout: dialTimeout}.DialContext(ctx, "tcp", hostPort)
	if err != nil {
		return nil, fmt.Errorf("%w (check the address, and that nothing else is connected to it)", err)
	}
	return rawio.Conn(conn), nil
}
