package link

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"regexp"
	"strings"
	"sync"
	"time"

	"go.bug.st/serial"

	"github.com/rfid-agent/rfid-agent/readers"
)

// serialKind is a serial port of this machine.
type serialKind struct{}

var windowsPort = regexp.MustCompile(`^(?i)(\\\\\.\\)?COM\d+$`)

func (serialKind) example() string { return "/dev/ttyUSB0" }

func (serialKind) parse(target string) (string, error) {
	if !strings.ContainsRune(target, '/') && !windowsPort.MatchString(target) {
		return "", errors.New("needs a serial device")
	}
	return target, nil
}

func (serialKind) open(ctx context.Context, d *Dialer, e Endpoint) (readers.Link, error) {
	return d.openStream(ctx, e, d.orStandIn(dialSerial))
}

func dialSerial(_ context.Context, e Endpoint) (io.ReadWriteCloser, error) {
	return openSerial(e.Address.Target, e.Baud)
}

// serialPort makes a serial.Port safe to use. The library's Write has no timeout, and after Close it
// writes to whichever file got the descriptor next. So one goroutine does both, in that order.
type serialPort struct {
	port    serial.Port
	device  string
	writes  chan []byte
	written chan error
	closing chan struct{}
	closed  chan struct{}
	once    sync.Once
}

func openSerial(device string, baud int) (io.ReadWriteCloser, error) {
	port, err := serial.Open(device, &serial.Mode{BaudRate: baud})
	if err != nil {
		return nil, fmt.Errorf("open %s: %w%s", device, err, advice(err))
	}
	p := &serialPort{
		port: port, device: device,
		writes: make(chan []byte), written: make(chan error, 1), closing: make(chan struct{}), closed: make(chan struct{}),
	}
	go p.own()
	return p, nil
}

func advice(err error) string {
	portErr, ok := errors.AsType[*serial.PortError](err)
	switch {
	case errors.Is(err, fs.ErrNotExist), ok && portErr.Code() == serial.PortNotFound:
		return " (is it plugged in? see /dev/serial/by-id)"
	case ok && portErr.Code() == serial.PermissionDenied:
		return " (add the user to the dialout group)"
	case ok && portErr.Code() == serial.PortBusy:
		return " (another program has it open, perhaps ModemManager)"
	}
	return ""
}

func (p *serialPort) own() {
	defer close(p.closed)
	defer p.port.Close()
	for {
		select {
		case data := <-p.writes:
			p.written <- p.writeAll(data)
		case <-p.closing:
			return
		}
	}
}

func (p *serialPort) writeAll(data []byte) error {
	for len(data) > 0 {
		n, err := p.port.Write(data)
		if err != nil {
			return err
		}
		data = data[n:]
	}
	return nil
}

func (p *serialPort) Read(b []byte) (int, error) {
	n, err := p.port.Read(b)
	if err != nil {
		return 0, fmt.Errorf("%s went away: %w", p.device, err)
	}
	return n, nil
}

func (p *serialPort) Write(b []byte) (int, error) {
	select {
	case p.writes <- bytes.Clone(b): // a stuck write outlives this call
	case <-p.closing:
		return 0, fs.ErrClosed
	}
	select {
	case err := <-p.written:
		return len(b), err
	case <-time.After(writeTimeout):
		p.once.Do(func() { close(p.closing) }) // the port closes when the device drains or goes away
		return 0, fmt.Errorf("%s takes no more bytes", p.device)
	}
}

func (p *serialPort) Close() error {
	p.once.Do(func() { close(p.closing) })
	select {
	case <-p.closed:
		return nil
	case <-time.After(writeTimeout):
		return fmt.Errorf("%s does not close", p.device)
	}
}
