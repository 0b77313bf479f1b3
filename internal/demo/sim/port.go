package sim

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"sync"
)

// outputLimit is how many writes wait for a host that does not read. Later ones are lost, as on a wire.
const outputLimit = 1 << 14

// Fault is a lasting fault of the wire.
type Fault int

// The faults.
const (
	Healthy Fault = iota
	Silent        // the port stays open, and nothing passes either way
	Split         // the device's bytes arrive one at a time
	Late          // the device's bytes are held back until the fault changes
)

// Port connects a device to one host at a time. A new host displaces the last.
type Port struct {
	device Device

	plugging  sync.Mutex // held while a host comes or goes
	host      *host
	socket    socket
	unplugged bool

	mu      sync.Mutex
	fault   Fault
	corrupt bool
	held    [][]byte
	output  chan []byte // to the present host
}

// socket is where hosts find a port.
type socket interface {
	open(attach func(io.ReadWriteCloser)) error
	close()
}

type host struct {
	io.ReadWriteCloser
	port   *Port
	output chan []byte
	gone   chan struct{}
}

// NewPort returns a port that is plugged in, and so far only reachable through Dial.
func NewPort(d Device) *Port { return &Port{device: d} }

// Dial connects a host in memory.
func (p *Port) Dial(context.Context) (io.ReadWriteCloser, error) {
	near, far := net.Pipe()
	if !p.attach(far) {
		return nil, errors.New("unplugged")
	}
	return near, nil
}

func (p *Port) attach(conn io.ReadWriteCloser) bool {
	p.plugging.Lock()
	defer p.plugging.Unlock()
	if p.unplugged {
		conn.Close()
		return false
	}
	p.detach()
	output := make(chan []byte, outputLimit)
	h := &host{conn, p, output, make(chan struct{})}
	p.host = h
	p.locked(func() { p.output, p.held = output, nil })
	go func() {
		defer close(h.gone)
		p.device.Serve(h)
		p.locked(func() { p.output = nil })
		close(output)
		conn.Close()
	}()
	go func() {
		for data := range output {
			_, _ = conn.Write(data) // the next read fails too
		}
	}()
	return true
}

func (p *Port) detach() {
	if p.host != nil {
		p.host.Close()
		<-p.host.gone
		p.host = nil
	}
}

func (p *Port) listen(s socket) error {
	p.socket = s
	return p.Plug()
}

// Unplug drops the host, and takes the socket or device file away. It also ends a port's life.
func (p *Port) Unplug() {
	p.plugging.Lock()
	defer p.plugging.Unlock()
	if p.socket != nil && !p.unplugged {
		p.socket.close()
	}
	p.unplugged = true
	p.detach()
}

// Plug undoes Unplug, under the same address.
func (p *Port) Plug() error {
	p.plugging.Lock()
	p.unplugged = false
	p.plugging.Unlock()
	if p.socket == nil {
		return nil
	}
	return p.socket.open(func(conn io.ReadWriteCloser) { p.attach(conn) })
}

// SetFault replaces the wire's fault, and releases what Late held back.
func (p *Port) SetFault(f Fault) {
	p.locked(func() {
		held := p.held
		p.fault, p.held = f, nil
		for _, data := range held {
			p.transmit(data)
		}
	})
}

// Inject sends bytes to the host, between two of the device's writes.
func (p *Port) Inject(data []byte) { p.locked(func() { p.transmit(bytes.Clone(data)) }) }

// Corrupt flips bits in the middle of the device's next write.
func (p *Port) Corrupt() { p.locked(func() { p.corrupt = true }) }

func (p *Port) locked(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f()
}

func (p *Port) transmit(data []byte) {
	size := len(data)
	switch p.fault {
	case Silent:
		return
	case Late:
		p.held = append(p.held, data)
		return
	case Split:
		size = 1
	}
	for part := range slices.Chunk(data, max(size, 1)) {
		select {
		case p.output <- part:
		default:
		}
	}
}

func (h *host) Read(b []byte) (n int, err error) {
	for silent := true; silent && err == nil; {
		n, err = h.ReadWriteCloser.Read(b)
		h.port.locked(func() { silent = h.port.fault == Silent })
	}
	return n, err
}

func (h *host) Write(b []byte) (int, error) {
	data := bytes.Clone(b)
	h.port.locked(func() {
		if h.port.output != h.output { // a late answer to a host that has gone
			return
		}
		if h.port.corrupt && len(data) > 0 {
			data[len(data)/2] ^= 0xA5
			h.port.corrupt = false
		}
		h.port.transmit(data)
	})
	return len(b), nil
}
