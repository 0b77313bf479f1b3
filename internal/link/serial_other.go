//go:build !linux

package link

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"io/fs"
	"sync"
	"time"

	"go.bug.st/serial"
)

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

func dialSerial(_ context.Context, e Endpoint) (io.ReadWriteCloser, error) {
	device := e.Address.Target
	port, err := serial.Open(device, &serial.Mode{BaudRate: e.Baud})
	if err != nil {
		return nil, openError(device, err)
	}
	p := &serialPort{
		port: port, device: device,
		writes: make(chan []byte), written: make(chan error, 1), closing: make(chan struct{}), closed: make(chan struct{}),
	}
	go p.own()
	return p, nil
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
