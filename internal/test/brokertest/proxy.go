package brokertest

import (
	"net"
	"sync"
	"sync/atomic"
	"testing"
)

// A Proxy is a TCP link that a test can break.
type Proxy struct {
	Addr string

	link       Link
	stalled    sync.RWMutex // locked during a stall
	stalling   atomic.Bool
	swallowing atomic.Bool
	swallowed  atomic.Int64
	mu         sync.Mutex
	conns      []net.Conn
}

// NewProxy forwards connections from a free loopback port to target.
func NewProxy(t testing.TB, target string) *Proxy {
	t.Helper()
	return NewSlowProxy(t, target, Link{})
}

// NewSlowProxy is NewProxy over a slow link.
func NewSlowProxy(t testing.TB, target string, link Link) *Proxy {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	p := &Proxy{Addr: l.Addr().String(), link: link}
	var accepting, copying sync.WaitGroup
	accepting.Go(func() {
		for {
			client, err := l.Accept()
			if err != nil {
				return
			}
			server, err := net.Dial("tcp", target)
			if err != nil {
				client.Close()
				continue
			}
			p.mu.Lock()
			p.conns = append(p.conns, client, server)
			p.mu.Unlock()
			var deaf atomic.Bool
			copying.Go(func() { p.copy(server, client, &deaf) })
			copying.Go(func() { p.copy(client, server, &deaf) })
		}
	})
	t.Cleanup(func() {
		l.Close()
		accepting.Wait()
		p.Stall(false)
		p.Cut()
		copying.Wait()
	})
	return p
}

// copy stays deaf once it has swallowed anything, because TCP never leaves a hole in a stream.
func (p *Proxy) copy(to, from net.Conn, deaf *atomic.Bool) {
	p.link.Carry(writerFunc(func(data []byte) (int, error) {
		p.stalled.RLock()
		defer p.stalled.RUnlock()
		if p.swallowing.Load() {
			deaf.Store(true)
		}
		if deaf.Load() {
			p.swallowed.Add(int64(len(data)))
			return len(data), nil
		}
		return to.Write(data)
	}), from)
	if !deaf.Load() {
		to.Close()
		from.Close()
	}
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

// Stall keeps all bytes back while on, and loses none.
func (p *Proxy) Stall(on bool) {
	switch changed := p.stalling.Swap(on) != on; {
	case changed && on:
		p.stalled.Lock()
	case changed:
		p.stalled.Unlock()
	}
}

// URL is Addr as a plain MQTT URL.
func (p *Proxy) URL() string { return "mqtt://" + p.Addr }

// Cut closes the current connections. New ones are still accepted.
func (p *Proxy) Cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, conn := range p.conns {
		conn.Close()
	}
	p.conns = nil
}

// Swallow discards bytes in both directions while on, and closes nothing. A connection that has
// lost bytes stays silent for good.
func (p *Proxy) Swallow(on bool) { p.swallowing.Store(on) }

// Swallowed counts the bytes discarded.
func (p *Proxy) Swallowed() int64 { return p.swallowed.Load() }
