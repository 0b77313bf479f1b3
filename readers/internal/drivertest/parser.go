package drivertest

import (
	"context"
	"errors"
	"log/slog"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
)

// Parser is a driver that has not been opened, for feeding bytes to.
type Parser struct {
	readers.Sink
	Events int
	OnRead func(*event.Event) // borrows the event
	driver readers.Driver
}

// NewParser returns a Parser with the default keys.
func NewParser(protocol *readers.Protocol) *Parser {
	parser, p := &Parser{Sink: new(Sink)}, *protocol
	p.New = func(c *readers.Conn) readers.Driver {
		parser.driver = protocol.New(c)
		return unopened{parser.driver}
	}
	settings := readers.Settings{Options: p.Options(), Log: slog.New(slog.DiscardHandler)}
	schema.Fill(settings.Options, nil, "")                                  // every key has a default
	_ = readers.Serve(context.Background(), &p, settings, nil, parser, nil) // it ends with Open
	return parser
}

type unopened struct{ readers.Driver }

func (unopened) Open() (event.Device, error) { return event.Device{}, errors.ErrUnsupported }

// Emit implements readers.Sink.
func (p *Parser) Emit(e *event.Event) {
	if p.Events++; p.OnRead != nil {
		p.OnRead(e)
	}
}

// FrameError implements readers.Sink.
func (*Parser) FrameError(readers.FrameError) {}

// Feed gives the driver bytes, in two chunks.
func (p *Parser) Feed(data []byte) {
	p.driver.Receive(readers.Chunk{Data: data[:len(data)/2], At: Start})
	p.driver.Receive(readers.Chunk{Data: data[len(data)/2:], At: Start.Add(time.Millisecond)})
}

// Reads returns, as JSON, the events that a whole stream gives.
func (p *Parser) Reads(stream []byte) (reads []string) {
	p.OnRead = func(e *event.Event) { reads = append(reads, string(e.AppendJSON(nil))) }
	p.Feed(stream)
	p.driver.Receive(readers.Chunk{End: true})
	p.OnRead = nil
	return reads
}

// AllocatesNothing fails unless each frame gives an event without an allocation.
func AllocatesNothing(t *testing.T, protocol *readers.Protocol, frames ...[]byte) {
	for _, frame := range frames {
		p := NewParser(protocol)
		if allocations := testing.AllocsPerRun(99, func() { p.Feed(frame) }); allocations != 0 || p.Events < 100 {
			t.Errorf("%X gave %d events, with %v allocations for each frame", frame, p.Events, allocations)
		}
	}
}

// FuzzStream checks that no stream breaks a driver or its explanations, or gives an id that was not in it.
func FuzzStream(f *testing.F, protocol *readers.Protocol, seal func([]byte) []byte, seeds ...[]byte) {
	for _, seed := range seeds {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		stream, p := slices.Concat(data, seal(data)), NewParser(protocol) // chance seldom gets a checksum right
		p.OnRead = func(e *event.Event) {
			if len(e.Tag.ID) == 0 || !strings.Contains(string(stream), string(e.Tag.ID)) {
				t.Errorf("invented %+v", e)
			}
		}
		p.Feed(stream)
		p.driver.Receive(readers.Chunk{End: true})
		for _, toDevice := range []bool{false, true} {
			protocol.Explain()(toDevice, readers.Chunk{Data: stream})
		}
	})
}

// A Recording is a frame from the public test data.
type Recording struct {
	Frame    []byte
	ToDevice bool
	Meaning  string
}

// Stated returns the first group of a pattern in the meaning, or "".
func (r Recording) Stated(pattern string) string {
	if match := regexp.MustCompile(pattern).FindStringSubmatch(r.Meaning); match != nil {
		return match[1]
	}
	return ""
}

// Recordings returns a protocol's frames, and skips the test if the data is not there.
func Recordings(t *testing.T, protocol string) (all []Recording) {
	for row := range strings.Lines(string(testenv.Data(t, "cheap-frames.tsv"))) {
		if column := strings.Split(row, "\t"); column[0] == protocol {
			all = append(all, Recording{testenv.Bytes(column[2]), column[1] == "host-to-reader", column[3]})
		}
	}
	if all == nil {
		t.Fatalf("there are no frames of %s", protocol)
	}
	return all
}
