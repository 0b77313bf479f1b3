package readers

import (
	"context"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

// chunkLink delivers what is put into it.
type chunkLink chan Chunk

func (l chunkLink) Received() <-chan Chunk { return l }
func (chunkLink) Err() error               { return nil }
func (chunkLink) Send([]byte) error        { return nil }
func (chunkLink) Conceal(bool)             {}
func (chunkLink) Close() error             { return nil }

// plainDriver takes each chunk for a read, and has nothing to say to its device.
type plainDriver struct{ *Conn }

func (d plainDriver) Receive(Chunk) {
	d.Heard()
	d.Emit(event.Event{Type: event.TagRead})
}
func (plainDriver) Open() (event.Device, error)  { return event.Device{}, nil }
func (plainDriver) SetInventory(bool) error      { return nil }
func (plainDriver) Tend() (time.Duration, error) { return 2 * time.Second, nil }
func (plainDriver) Ping() error                  { return nil }
func (plainDriver) Close() error                 { return nil }
func (plainDriver) Probe() (event.Device, error) { return event.Device{}, nil }

// BenchmarkServe measures what the loop adds to a read that arrives by itself.
func BenchmarkServe(b *testing.B) {
	p := &Protocol{New: func(c *Conn) Driver { return plainDriver{c} }}
	ctx, cancel := context.WithCancel(b.Context())
	link, ended := make(chunkLink), make(chan error)
	go func() { ended <- Serve(ctx, p, Settings{Inventory: true}, link, discard{}, make(chan Job)) }()
	chunk := Chunk{At: time.Now().Add(time.Hour)}
	b.ReportAllocs()
	for b.Loop() {
		link <- chunk
	}
	cancel()
	if err := <-ended; err != nil {
		b.Fatal(err)
	}
}
