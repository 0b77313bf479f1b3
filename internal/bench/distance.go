//go:build linux

package main

import (
	"bytes"
	"net"
	"sync/atomic"
	"time"
)

const roundTrip = 100 * time.Millisecond

// A distantLink leads to a broker that is roundTrip away, and counts what it carries.
type distantLink struct {
	listener net.Listener
	bytes    atomic.Int64 // in both directions, without the headers of TCP and IP
}

func newDistantLink(broker string) *distantLink {
	l := &distantLink{listener: must(net.Listen("tcp", "127.0.0.1:0"))}
	go func() {
		for near, err := l.listener.Accept(); err == nil; near, err = l.listener.Accept() {
			far, err := net.Dial("tcp", broker)
			if err != nil {
				near.Close()
				continue
			}
			go l.carry(far, near)
			go l.carry(near, far)
		}
	}()
	return l
}

func (l *distantLink) address() string { return l.listener.Addr().String() }

func (l *distantLink) close() { l.listener.Close() }

// carry passes on each piece half a round trip after it came.
func (l *distantLink) carry(to, from net.Conn) {
	type piece struct {
		data []byte
		due  time.Time
	}
	underWay := make(chan piece, 4096)
	defer close(underWay)
	go func() {
		defer to.Close()
		for p := range underWay {
			time.Sleep(time.Until(p.due))
			_, _ = to.Write(p.data) // the other direction notices a hang-up
		}
	}()
	buffer := make([]byte, 64<<10)
	for n, err := from.Read(buffer); err == nil; n, err = from.Read(buffer) {
		l.bytes.Add(int64(n))
		underWay <- piece{bytes.Clone(buffer[:n]), time.Now().Add(roundTrip / 2)}
	}
}
