package link_test

import (
	"context"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
)

// networked stands for a protocol whose devices have no serial port.
var networked = &readers.Protocol{
	Name: "networked", Links: []readers.LinkKind{readers.TCP, readers.TLS, readers.Listen},
	Ports: map[readers.LinkKind]int{readers.TCP: 5084, readers.TLS: 5085},
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func mentions(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func newDialer() *link.Dialer {
	return &link.Dialer{Identity: "test", Log: slog.New(slog.DiscardHandler)}
}

// piped returns a dialer that reaches the returned end of a pipe, once.
func piped(t *testing.T) (*link.Dialer, net.Conn) {
	near, far := net.Pipe()
	t.Cleanup(func() { far.Close() })
	d := newDialer()
	d.Port = func(context.Context) (io.ReadWriteCloser, error) { return near, nil }
	return d, far
}

func endpoint(t *testing.T, p *readers.Protocol, address string) link.Endpoint {
	t.Helper()
	e := link.Endpoint{Name: "dock", Protocol: p, Baud: 115200, Bitrate: 250000, Node: 235, Source: 20}
	must(t, e.Address.UnmarshalText([]byte(address)))
	return e
}

func open(t *testing.T, d *link.Dialer, e link.Endpoint) readers.Link {
	t.Helper()
	l, err := d.Open(t.Context(), e)
	must(t, err)
	t.Cleanup(func() { l.Close() })
	return l
}

func write(t *testing.T, w io.Writer, data string) {
	t.Helper()
	_, err := io.WriteString(w, data)
	must(t, err)
}

// expect checks the next bytes that a link delivers.
func expect(t *testing.T, l readers.Link, want string) {
	t.Helper()
	var got string
	for timeout := time.After(testenv.Patience); len(got) < len(want); {
		select {
		case chunk, open := <-l.Received():
			if !open {
				t.Fatalf("after % X: %v", got, l.Err())
			}
			got += string(chunk.Data)
		case <-timeout:
			t.Fatalf("got only % X, want % X", got, want)
		}
	}
	if got != want {
		t.Fatalf("\n got % X\nwant % X", got, want)
	}
}

// gets checks the next bytes that come to a device.
func gets(t *testing.T, device io.Reader, want string) {
	t.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(device, got); err != nil || string(got) != want {
		t.Fatalf("%v\n got % X\nwant % X", err, got, want)
	}
}

// failure waits for a link to end.
func failure(l readers.Link) error {
	for {
		if _, open := <-l.Received(); !open {
			return l.Err()
		}
	}
}

// passesEveryByte also tries the pairs that a terminal or telnet would alter.
func passesEveryByte(t *testing.T, l readers.Link, device io.ReadWriter) {
	t.Helper()
	data := []byte("\r\x00\r\n\xFF\xFF\xFF\xFB\x01")
	for b := range 256 {
		data = append(data, byte(b))
	}
	must(t, l.Send(data))
	gets(t, device, string(data))
	write(t, device, string(data))
	expect(t, l, string(data))
}

// session is a driver at work on a link.
type session struct {
	jobs  chan readers.Job
	ended chan struct{}
	err   error

	mu     sync.Mutex
	online bool
	tags   map[string]bool
}

func serve(t *testing.T, d *link.Dialer, e link.Endpoint) *session {
	s := &session{jobs: make(chan readers.Job), ended: make(chan struct{}), tags: map[string]bool{}}
	settings := readers.Settings{Options: e.Protocol.Options(), Inventory: true, Zone: time.UTC, Log: d.Log}
	schema.Fill(settings.Options, nil, "")
	ctx, stop := context.WithCancel(t.Context())
	t.Cleanup(func() { stop(); <-s.ended })
	go func() {
		defer close(s.ended)
		l, err := d.Open(ctx, e)
		if err == nil {
			err = readers.Serve(ctx, e.Protocol, settings, l, s, s.jobs)
			l.Close()
		}
		s.err = err
	}()
	return s
}

func (s *session) isOnline() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.online
}

func (s *session) awaitTag(t *testing.T, id string) {
	t.Helper()
	testenv.Eventually(t, "a read of "+id, func() bool {
		select {
		case <-s.ended:
			t.Fatal(s.err)
		default:
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		return s.tags[string(testenv.Bytes(id))]
	})
}

func (s *session) Emit(e *event.Event) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if e.Type == event.TagRead {
		s.tags[string(e.Tag.ID)] = true
	}
}

func (s *session) Online(event.Device) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.online = true
}

func (*session) Sync() <-chan error {
	kept := make(chan error, 1)
	kept <- nil
	return kept
}

func (*session) Seen(event.Tag, int)           {}
func (*session) Inventory(bool)                {}
func (*session) Watching(bool)                 {}
func (*session) Heard(time.Time)               {}
func (*session) Traffic(int, int)              {}
func (*session) FrameError(readers.FrameError) {}
func (*session) Temperature(float64)           {}
