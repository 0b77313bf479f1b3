package llrp

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/llrpsim"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
)

// samples are messages from a reader, laid out by the standard's definition, and what decode says of them.
var samples = []struct {
	kind       int
	body, says string
}{
	{61, "00F0 0016 8D" + firstTag + "81 0002 86 D0", "RO_ACCESS_REPORT #7: tag " + firstTag + ", antenna 2, -48 dBm"},
	{61, "00F0 001D 00F1 0008 0010 ABCD 03FF 000D 000000A1 00000039 00 0205 0004", "RO_ACCESS_REPORT #7: tag ABCD"},
	{61, "00F0 002C 00F1 0008 0010 ABCD 03FF 0012 0000651A 00000037 0002 E2801105 03FF 000E 0000651A 00000039 EB7E",
		"RO_ACCESS_REPORT #7: tag ABCD, -52.5 dBm, TID E2801105"},
	{61, "00F0 002B 00F1 0008 0010 ABCD 03FF 001F 0000651A 00000037 0002 E2801105 03FF 000D 0000651A 0000061E 80",
		"RO_ACCESS_REPORT #7: tag ABCD"}, // the TID has a parity error
	{61, "00F0 0011 00F1 000A 0020 0004 ABCD 8C 1200", "RO_ACCESS_REPORT #7: tag ABCD"}, // after an XPC word
	{61, "00F0 0015 00F1 0008 0010 ABCD 015E 0009 02 8001 0000", "RO_ACCESS_REPORT #7: tag ABCD, that part of the tag is locked"},
	{61, "00F0 0011 00F1 0008 0010 ABCD 81 0001 FF 00  00F0 000C 00F1 0008 0010 1234",
		"RO_ACCESS_REPORT #7: tag ABCD, antenna 1|RO_ACCESS_REPORT #7: tag 1234, antenna 1|" +
			"RO_ACCESS_REPORT #7: the reader's message is malformed"},
	{61, "00F0 0000", "RO_ACCESS_REPORT #7: the reader's message is malformed"},
	{61, "", "RO_ACCESS_REPORT #7"},
	{63, "00F6 0016 0081 000C 0000000000000001 0100 0006 0002", "READER_EVENT_NOTIFICATION #7: another client is connected"},
	{63, "00F6 0017 0081 000C 0000000000000001 00FF 0007 00 0003", "READER_EVENT_NOTIFICATION #7: antenna 3 is lost"},
	{30, "011F 001A 0064 0002 6E6F 0121 0010 00B1 00C9 0120 0008 0002 012D", "ADD_ROSPEC_RESPONSE #7: refused: a parameter is wrong, " +
		"in parameter 177 a field is wrong, in field 2 a value is out of range (no)"},
	{4, "011F 0008 0000 0000", "CLOSE_CONNECTION_RESPONSE #7: ok"},
	{900, "AB", "message type 900 #7: AB"},
}

func TestExplain(t *testing.T) {
	for _, s := range samples {
		whole := llrpsim.Message(s.kind, 7, testenv.Bytes(s.body))
		for _, size := range []int{1, 11, len(whole)} {
			var lines []string
			explain := Protocol.Explain()
			for part := range slices.Chunk(whole, size) {
				lines = append(lines, explain(false, readers.Chunk{Data: part})...)
			}
			if got := strings.Join(lines, "|"); got != s.says {
				t.Errorf("%s in parts of %d:\ngot  %s\nwant %s", s.body, size, got, s.says)
			}
		}
	}
}

func TestExplainGoesOnAfterALostLink(t *testing.T) {
	explain, whole := Protocol.Explain(), llrpsim.Message(900, 7, []byte("AB"))
	explain(false, readers.Chunk{Data: whole[:11], At: time.Unix(0, 0)})
	lines := explain(false, readers.Chunk{Data: whole, At: time.Unix(10, 0)})
	if !slices.Equal(lines, []string{"skipped: truncated", "message type 900 #7: 4142"}) {
		t.Errorf("got %q", lines)
	}
}

func TestAnAnnouncedLengthAllocatesNothing(t *testing.T) {
	for header, refused := range map[string]bool{
		"043D 00800000 00000000": false, "043D 00800001 00000000": true, "043D FFFFFFFF 00000000": true,
		"043D 00000009 00000000": true, "083D 0000000A 00000000": true, "0864 0000000A 00000000": false,
	} {
		var s stream
		if err := s.feed(testenv.Bytes(header), func(message) {}); (err != nil) != refused || cap(s.rest) > 2*headerSize {
			t.Errorf("%s: %v, with a buffer of %d", header, err, cap(s.rest))
		}
	}
}

func TestNestedErrorsAreBounded(t *testing.T) {
	for depth, want := range map[int]error{maxErrorDepth: nil, maxErrorDepth + 1: errTooDeep, 5000: errTooDeep} {
		var nested []byte
		for range depth {
			nested = param(pParameterError, pROSpec, uint16(200), nested)
		}
		if _, err := decode(param(pStatus, uint16(100), uint16(0), nested), parseStatus); !errors.Is(err, want) {
			t.Errorf("%d deep: %v", depth, err)
		}
	}
}

// manyTags returns one report of n reads.
func manyTags(n int) []byte {
	return llrpsim.Message(61, 0, bytes.Repeat(llrpsim.Report(testenv.Bytes(firstTag), 1, 0)[headerSize:], n))
}

func TestBadInput(t *testing.T) {
	subject.Run(t, "a message past the limit ends the connection at once", func(r *rig) {
		r.Connect()
		began := time.Now()
		r.Port.Inject(testenv.Bytes("043D 7FFFFFFF 00000000"))
		if wantEnd(r, "the limit is 8388608"); time.Since(began) > 100*time.Millisecond {
			r.Errorf("took %s", time.Since(began))
		}
	})
	subject.Run(t, "an empty EPC is counted, and the next read is kept", func(r *rig) {
		r.Connect()
		reader(r).Play(testenv.Bytes("00F0 000A 00F1 0006 0000  00F0 0011 8D" + firstTag))
		r.AwaitRead(r.Tag.ID())
		errs := r.Recorded().FrameErrors
		if len(r.Events(event.TagRead)) != 1 || !slices.Equal(errs, []readers.FrameError{readers.Malformed}) {
			r.Errorf("got %v and %v", r.Events(event.TagRead), errs)
		}
	})
	subject.Run(t, "the whole reads of a cut report are kept", func(r *rig) {
		r.Connect()
		report := manyTags(10)
		r.Port.Inject(report[:len(report)-1])
		time.Sleep(time.Millisecond)
		if loseLink(r); len(r.Events(event.TagRead)) != 9 {
			r.Errorf("got %d reads", len(r.Events(event.TagRead)))
		}
	})
}

func TestAReportOfThousandsOfTagsMayBeSlow(t *testing.T) {
	subject.Run(t, "at 64 kbit/s", func(r *rig) {
		const tags = 3000
		r.Connect()
		// The simulator's own messages wait behind the report, as they would in one TCP stream.
		r.Hook().Set(sim.Rule{Request: "GET_ROSPECS", Reaction: sim.Delay, Lateness: 25 * time.Second, Once: true})
		time.Sleep(checkInterval + time.Millisecond)
		for part := range slices.Chunk(manyTags(tags), 8000) {
			r.Port.Inject(part)
			time.Sleep(time.Second)
		}
		if time.Sleep(10 * time.Second); len(r.Events(event.TagRead)) != tags || r.Ended() {
			r.Errorf("%d reads, and the end: %v", len(r.Events(event.TagRead)), r.Stop())
		}
	})
}

// counter is a sink that only counts events.
type counter struct {
	readers.Sink
	events int
}

func (c *counter) Emit(*event.Event) { c.events++ }
func (*counter) Traffic(int, int)    {}

// idleDriver returns a driver that has not been opened.
func idleDriver(sink readers.Sink) (d *driver) {
	p := *Protocol
	p.New = func(c *readers.Conn) readers.Driver {
		d = newDriver(c).(*driver)
		return unopened{d}
	}
	_ = readers.Serve(context.Background(), &p, readers.Settings{Options: new(options)}, nil, sink, nil) // it ends with Open
	return d
}

type unopened struct{ *driver }

func (unopened) Open() (event.Device, error) { return event.Device{}, errors.ErrUnsupported }
func (*counter) Watching(bool)               {}

func receiveReads() (step func(), sink *counter) {
	sink = new(counter)
	plain := llrpsim.Report(testenv.Bytes(firstTag), 1, time.Now().UnixMicro())[headerSize+paramHeader:]
	words := wordVector(make([]byte, 12))
	d, report := idleDriver(sink), encode(tagReport, 0, param(pTagReportData, plain,
		param(pReadResult, uint8(0), uint16(tidOpSpec), words), param(pReadResult, uint8(0), uint16(userOpSpec), words),
		impinjParam(impinjTID, words), impinjParam(impinjPhase, uint16(1)), impinjParam(impinjDoppler, uint16(1))))
	d.tookOver, d.caps.Antennas = true, 1
	d.radio.frequencies = map[int][]uint32{1: {915250}}
	return func() {
		d.Receive(readers.Chunk{Data: report[:20]})
		d.Receive(readers.Chunk{Data: report[20:]})
	}, sink
}

func TestAReadAllocatesNothing(t *testing.T) {
	step, sink := receiveReads()
	if allocations := testing.AllocsPerRun(99, step); allocations != 0 || sink.events != 100 {
		t.Errorf("%v allocations for each of %d reads", allocations, sink.events)
	}
}

func BenchmarkRead(b *testing.B) {
	step, _ := receiveReads()
	b.ReportAllocs()
	for b.Loop() {
		step()
	}
}

// FuzzParse gives every parser the same bytes, and checks that a stream is cut the same however it arrives.
func FuzzParse(f *testing.F) {
	for _, s := range samples {
		f.Add(llrpsim.Message(s.kind, 7, testenv.Bytes(s.body)), uint8(3))
	}
	f.Add(encode(addROSpec, 1, (&roSpec{id: 1, radio: radio{antennas: []int{1}}, session: new(uint8(2))}).encode()), uint8(9))
	f.Fuzz(func(t *testing.T, data []byte, size uint8) {
		cut := func(size int) (bodies [][]byte) {
			var s stream
			for part := range slices.Chunk(data, size) {
				if s.feed(part, func(m message) { bodies = append(bodies, bytes.Clone(m.body)) }) != nil {
					break
				}
			}
			return bodies
		}
		bodies := cut(len(data) + 1)
		if chunked := cut(int(size) + 1); !slices.EqualFunc(bodies, chunked, bytes.Equal) {
			t.Fatalf("whole: %X\nchunked: %X", bodies, chunked)
		}
		Protocol.Explain()(false, readers.Chunk{Data: data})
		for _, body := range append(bodies, data) {
			caps, _ := decode(body, parseCapabilities)
			current, _ := decode(body, parseConfig)
			_, _ = planRadio(options{coverage: coverage{Power: new(20.0)}, Sensitivity: new(0), Channels: []uint32{1}}, caps, current)
			_, _ = decode(body, parseSpecs)
			_, _ = decode(body, parseNotification)
			_, _ = afterStatus(customMessage, message{kind: customMessage, body: body})
			_ = new(reportParser).parse(body, func(r *read) {
				if e, ok := r.event(new(clock)); ok && !bytes.Contains(body, e.Tag.ID) {
					t.Fatalf("the id %s is not in %X", e.Tag.ID, body)
				}
			})
		}
	})
}
