package brokertest

import (
	"io"
	"sync"
	"time"
)

// A Link describes a slow network, which is the same in each direction. The zero value is instant.
type Link struct {
	RoundTrip      time.Duration
	BytesPerSecond int // 0: no limit
}

// Carry copies as the link would, until either side fails. What is under way when from ends still arrives.
func (l Link) Carry(to io.Writer, from io.Reader) {
	type packet struct {
		data    []byte
		arrives time.Time
	}
	size := 32 << 10
	if l.BytesPerSecond > 0 {
		size = 1400
	}
	underWay, broken := make(chan packet, 256), make(chan struct{})
	var delivering sync.WaitGroup
	delivering.Go(func() {
		defer close(broken)
		for p := range underWay {
			time.Sleep(time.Until(p.arrives))
			if _, err := to.Write(p.data); err != nil {
				return
			}
		}
	})
	defer delivering.Wait()
	defer close(underWay)

	buffer := make([]byte, size)
	for free := time.Now(); ; {
		n, err := from.Read(buffer)
		if err != nil {
			return
		}
		if now := time.Now(); free.Before(now) {
			free = now
		}
		if l.BytesPerSecond > 0 {
			free = free.Add(time.Duration(n) * time.Second / time.Duration(l.BytesPerSecond))
		}
		select {
		case underWay <- packet{append([]byte(nil), buffer[:n]...), free.Add(l.RoundTrip / 2)}:
		case <-broken:
			return
		}
	}
}
