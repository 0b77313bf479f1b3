package link

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/rfid-agent/rfid-agent/readers"
)

// The commands of RFC 2217, and the values that mean 8N1 with no flow control.
const (
	setBaud     = 1
	setDataSize = 2
	setParity   = 3
	setStopSize = 4
	setControl  = 5
	fromServer  = 100 // added to a command in its answer

	eightBits     = 8
	noParity      = 1
	oneStopBit    = 1
	noFlowControl = 1
)

// rfc2217Kind is a serial server in telnet mode, which takes its speed from us.
type rfc2217Kind struct{ hostPort }

func (rfc2217Kind) traits() traits {
	return traits{name: readers.RFC2217, example: "rfc2217://192.0.2.7:4001", baud: true}
}

func (rfc2217Kind) open(ctx context.Context, d *Dialer, e Endpoint) (readers.Link, error) {
	return d.openStream(ctx, e, d.dialComPort)
}

// comPort is what the server has said about its serial port.
type comPort struct {
	spoke            bool // any telnet negotiation
	agreed, declined bool
	baud             *uint32
}

func (c *comPort) negotiated(verb, option byte) {
	c.spoke = true
	if option == optionComPort {
		c.agreed, c.declined = c.agreed || verb == do, c.declined || verb == dont
	}
}

func (c *comPort) note(subnegotiation []byte) {
	if len(subnegotiation) == 6 && subnegotiation[0] == optionComPort && subnegotiation[1] == fromServer+setBaud {
		c.baud = new(binary.BigEndian.Uint32(subnegotiation[2:]))
	}
}

func (d *Dialer) dialComPort(ctx context.Context, e Endpoint) (io.ReadWriteCloser, error) {
	socket, err := d.orStandIn(dialTCP)(ctx, e)
	if err != nil {
		return nil, err
	}
	p := newTelnetPort(socket, telnet)
	p.comPort = new(comPort)
	limited, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	stop := context.AfterFunc(limited, func() { socket.Close() })
	err = p.setUp(uint32(e.Baud))
	if !stop() {
		err = p.comPort.whyLate()
	}
	if err != nil {
		socket.Close()
		return nil, fmt.Errorf("set up %s: %w", e.Address, err)
	}
	if p.comPort.declined {
		d.warnOnce(e, "the serial server speaks telnet but not RFC 2217, so its own speed applies and not baud")
	}
	return p, nil
}

func (c *comPort) whyLate() error {
	switch {
	case !c.spoke:
		return errors.New("the server does not speak telnet (turn on its RFC 2217 mode, or use tcp://)")
	case !c.agreed:
		return errors.New("the server ignores RFC 2217 (turn that on, or use tcp:// and set the speed in the server)")
	}
	return errors.New("the server does not confirm the speed (use tcp:// and set the speed in the server)")
}

// setUp returns once the server has confirmed the speed, or has declined to take one.
func (p *telnetPort) setUp(baud uint32) error {
	c := p.comPort
	if err := errors.Join(p.offer(), p.say(will, will, optionComPort)); err != nil {
		return err
	}
	if err := p.readUntil(func() bool { return c.agreed || c.declined }); err != nil || c.declined {
		return err
	}
	// The speed goes last, so that its answer stands for all.
	err := p.send(slices.Concat(
		comPortCommand(setDataSize, eightBits), comPortCommand(setParity, noParity), comPortCommand(setStopSize, oneStopBit),
		comPortCommand(setControl, noFlowControl), comPortCommand(setBaud, binary.BigEndian.AppendUint32(nil, baud)...),
	))
	if err == nil {
		err = p.readUntil(func() bool { return c.baud != nil })
	}
	if err == nil && !closeEnough(*c.baud, baud) {
		return fmt.Errorf("the server runs at %d baud when asked for %d (set baud to a speed that it has)", *c.baud, baud)
	}
	return err
}

// closeEnough allows for a server that reports what its clock really gives. A UART tolerates about 2%.
func closeEnough(got, want uint32) bool { return max(got, want)-min(got, want) <= want/50 }

func comPortCommand(command byte, value ...byte) []byte {
	return slices.Concat([]byte{iac, subBegin, optionComPort, command}, escape(value), []byte{iac, subEnd})
}

// readUntil keeps what the device sends meanwhile for Read.
func (p *telnetPort) readUntil(done func() bool) error {
	const mostUnread = 1 << 20
	for b := make([]byte, chunkSize); !done(); {
		n, err := p.ReadWriteCloser.Read(b)
		if errors.Is(err, io.EOF) {
			return errors.New("the server closed the connection (is something else connected to that port?)")
		}
		if err == nil {
			n, err = p.decode(b[:n])
		}
		if err != nil {
			return withoutAddresses(err)
		}
		p.unread = append(p.unread, b[:n]...)
		if len(p.unread) > mostUnread {
			return errors.New("the server sends more than a serial port could")
		}
	}
	return nil
}
