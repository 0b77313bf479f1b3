package link

import (
	"context"
	"io"

	"github.com/rfid-agent/rfid-agent/readers"
)

// slcanKind is a CAN adapter on a serial port.
type slcanKind struct{ serialKind }

func (slcanKind) traits() traits {
	return traits{name: readers.SLCAN, example: "slcan:///dev/ttyACM0", device: true, baud: true, bus: true}
}

func (slcanKind) open(ctx context.Context, d *Dialer, e Endpoint) (readers.Link, error) {
	return d.openAdapter(ctx, e, d.orStandIn(dialSerial))
}

// slcanOverTCPKind is a CAN adapter behind a serial server.
type slcanOverTCPKind struct{ hostPort }

func (slcanOverTCPKind) traits() traits {
	return traits{name: readers.SLCANOverTCP, example: "slcan+tcp://192.0.2.7:4001", bus: true}
}

func (slcanOverTCPKind) open(ctx context.Context, d *Dialer, e Endpoint) (readers.Link, error) {
	return d.openAdapter(ctx, e, d.dialSerialServer)
}

func (d *Dialer) openAdapter(ctx context.Context, e Endpoint, dial dialFunc) (readers.Link, error) {
	o := d.busOptions(e)
	o.Dial = func(ctx context.Context) (io.ReadWriteCloser, error) { return dial(ctx, e) }
	return d.buses.Open(ctx, o)
}
