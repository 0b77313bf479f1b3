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

	swallowing atomic.Bool
	swallowed  atomic.Int64
	mu         sync.Mutex
	conns      []net.Conn
}

// NewProxy forwards connections from a free loopback port to target.
func NewProxy(t testing.TB, target string) *Proxy {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	p := &Proxy{Addr: l.Addr().String()}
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
		p.Cut()
		copying.Wait()
	})
	return p
}

// copy stays deaf once it has swallowed anything, because TCP never leaves a hole in a stream.
func (p *Proxy) copy(to, from net.Conn, deaf *atomic.Bool) {
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		if p.swallowing.Load() {
			deaf.Store(true)
		}
		if deaf.Load() {
			p.swallowed.Add(int64(n))
		} else if _, failed := to.Write(buffer[:n]); err != nil || failed != nil {
			to.Close()
			from.Close()
			return
		}
		if err != nil {
			return
		}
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
