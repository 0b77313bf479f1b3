package canbus

import (
	"bytes"
	"context"
	"io"
	"net"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"go.einride.tech/can"

	"github.com/rfid-agent/rfid-agent/internal/link/canbus/slcan"
	"github.com/rfid-agent/rfid-agent/internal/link/j1939"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
)

const (
	us, gate, dock byte = 0x14, 0xEB, 0xEC

	gateName    = j1939.Movable | 7<<21 | 100
	dockName    = j1939.Movable | 7<<21 | 101
	weakerTwin  = j1939.Movable | 7<<21 | 200
	strongTwin  = j1939.Movable | 7<<21 | 1
	foreignName = j1939.Name(9 << 21)
)

var short, long = []byte("8 bytes!"), []byte("a message of several packets")

// rig is an SLCAN adapter with devices behind it. Its goroutine owns the fields below calls,
// which a test may read after synctest.Wait.
type rig struct {
	Buses
	t       *testing.T
	options Options
	calls   chan func()

	conn     net.Conn
	segment  j1939.Segment
	commands []string // to the adapter
	frames   []string // from the agent
	dials    int
}

// device echoes every Proprietary A message.
type device struct {
	*j1939.Node
	got int
}

func withRig(t *testing.T, test func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, calls: make(chan func())}
		r.options = Options{
			Address: "slcan://rig", Dial: r.dial, Bitrate: 250000, Source: us, Identity: "gw1", Claimed: []byte{gate, dock, 0x80},
		}
		go r.run()
		t.Cleanup(func() { synctest.Wait(); close(r.calls) })
		test(t, r)
	})
}

func (r *rig) run() {
	var wake <-chan time.Time
	for {
		select {
		case call, ok := <-r.calls:
			if !ok {
				return
			}
			call()
		case <-wake:
		}
		frames, next := r.segment.Poll(time.Now())
		for _, f := range frames {
			r.write(slcan.Append(nil, f))
		}
		if wake = nil; !next.IsZero() {
			wake = time.After(time.Until(next))
		}
	}
}

func (r *rig) write(p []byte) {
	if r.conn != nil {
		_, _ = r.conn.Write(p) // the agent may have closed its end
	}
}

// do runs f on the rig's goroutine, and waits for all that follows at once from it.
func (r *rig) do(f func()) {
	r.calls <- f
	synctest.Wait()
}

func (r *rig) dial(context.Context) (io.ReadWriteCloser, error) {
	near, far := net.Pipe()
	r.calls <- func() { r.conn, r.dials = far, r.dials+1 }
	go func() {
		var decoder slcan.Decoder
		for chunk := make([]byte, 1<<16); ; {
			n, err := far.Read(chunk)
			if err != nil {
				return
			}
			for line := range decoder.Feed(chunk[:n]) {
				r.calls <- func() { r.hear(line) }
			}
		}
	}()
	return near, nil
}

func (r *rig) hear(line slcan.Line) {
	switch line.Kind {
	case slcan.Frame:
		r.frames = append(r.frames, line.Frame.String())
		r.segment.Receive(time.Now(), line.Frame)
		r.write([]byte("Z\r"))
	case slcan.Text:
		r.commands = append(r.commands, line.Text)
		r.write([]byte{slcan.OK})
	default:
		r.write([]byte{slcan.Bell})
	}
}

// pass lets the bubble's clock run.
func (r *rig) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (r *rig) plug(name j1939.Name, address byte) *device {
	d := &device{}
	d.Node = j1939.NewNode(j1939.Config{Name: name, Address: address, Window: 2, Deliver: func(m j1939.Message) {
		if m.PGN == j1939.ProprietaryA && m.Err == nil {
			d.got++
			_ = d.Send(m.PGN, m.Source, m.Data, nil)
		}
	}})
	r.do(func() { r.segment = append(r.segment, d.Node) })
	return d
}

func (r *rig) unplug(d *device) {
	r.do(func() { r.segment = slices.DeleteFunc(r.segment, func(n *j1939.Node) bool { return n == d.Node }) })
}

// inject gives the agent frames that no device knows of.
func (r *rig) inject(literals ...string) {
	for _, literal := range literals {
		var f can.Frame
		must(r.t, f.UnmarshalString(literal))
		r.do(func() { r.write(slcan.Append(nil, f)) })
	}
}

func (r *rig) open(node byte) readers.Link {
	r.t.Helper()
	o := r.options
	o.Node = node
	l, err := r.Open(r.t.Context(), o)
	must(r.t, err)
	r.t.Cleanup(func() { l.Close() })
	return l
}

// reaches checks that what is sent on l gets to d, and that d's answers come back.
func (r *rig) reaches(l readers.Link, d *device) {
	r.t.Helper()
	synctest.Wait()
	before := d.got
	for _, p := range [][]byte{short, long} {
		must(r.t, l.Send(p))
		expect(r.t, l, readers.Chunk{Data: p})
	}
	if synctest.Wait(); d.got != before+2 {
		r.t.Fatal("another device answered")
	}
}

func expect(t *testing.T, l readers.Link, want readers.Chunk) {
	t.Helper()
	select {
	case got, ok := <-l.Received():
		if !ok {
			t.Fatal(l.Err())
		}
		if !bytes.Equal(got.Data, want.Data) || got.Broadcast != want.Broadcast || got.Damaged != want.Damaged ||
			got.Noise != want.Noise || got.At.IsZero() {
			t.Fatalf("got %+v, want %+v", got, want)
		}
	case <-time.After(testenv.Patience):
		t.Fatalf("nothing came, want %+v", want)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("\n got %q\nwant %q", got, want)
	}
}
