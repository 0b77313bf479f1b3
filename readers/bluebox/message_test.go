package bluebox

import (
	"bytes"
	"context"
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/drivertest"
)

// The messages that the frames of section 4 carry. 4.2 and 4.3 show code 2C, and 4.3 an answer with 3C;
// here they have the codes of the tables.
var examples = []struct {
	section, request string
	answers          []string
	explained        string
}{
	{"4.1", "0100 34 FFFFFFFFFF", []string{"1200 34 00 424C5545424F5855484620322E343020"},
		"34 get_info; 34 get_info: ok 424C5545424F5855484620322E343020"},
	{"4.2", "0200 3C 02 FFFFFFFF", []string{"0900 3C 00 02140001300000"},
		"3C get_page/get_radio 02; 3C get_page/get_radio: ok 02140001300000"},
	{"4.3", "0900 3D 02 011E0001300000", []string{"0200 3D 00 FFFFFFFF"},
		"3D set_page/set_radio 02011E0001300000; 3D set_page/set_radio: ok"},
	{"4.4", "0100 05 FFFFFFFFFF", []string{"1200 05 00" + manualCode, "1200 05 00 3000E200408067100137253014C855B2", "0700 05 00 00000000FF"},
		"05 get_buffer; 05 get_buffer: tag " + manualTag + ", PC 3000; 05 get_buffer: tag E200408067100137253014C8, PC 3000; 05 get_buffer: no more tags"},
	{"4.5", "0100 06 FFFFFFFFFF", []string{"1200 06 00" + manualCode},
		"06 peek_queue; 06 peek_queue: tag " + manualTag + ", PC 3000"},
}

const spontaneousExample = "1000" + manualCode // 4.6

func TestExplain(t *testing.T) {
	for _, e := range examples {
		lines := explain(true, readers.Chunk{Data: testenv.Bytes(e.request)})
		for _, answer := range e.answers {
			lines = append(lines, explain(false, readers.Chunk{Data: testenv.Bytes(answer)})...)
		}
		if got := strings.Join(lines, "; "); got != e.explained {
			t.Errorf("%s: got %s", e.section, got)
		}
	}
	for want, c := range map[string]readers.Chunk{
		"spontaneous tag " + manualTag + ", PC 3000": {Data: testenv.Bytes(spontaneousExample), Broadcast: true},
		"19 read_tag: the reader found no such tag":  {Data: testenv.Bytes("0200 19 01 FFFFFFFF")},
		"skipped: malformed":                         {Data: testenv.Bytes("0700 34 00 FFFFFFFF")},
		"skipped: truncated":                         {Damaged: true},
	} {
		if got := explain(false, c); !slices.Equal(got, []string{want}) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

// manualLink answers the requests of section 4 with the manual's bytes, and all others with success.
type manualLink struct {
	readers.Link
	received chan readers.Chunk
}

func (l manualLink) Received() <-chan readers.Chunk { return l.received }

func (l manualLink) Send(p []byte) error {
	padded := append(bytes.Clone(p), bytes.Repeat([]byte{0xFF}, max(8-len(p), 0))...)
	answers := []string{"0400" + code(p[2]).String() + "00 3000"} // as a status: RF on, continuous
	for _, e := range examples {
		if bytes.Equal(padded, testenv.Bytes(e.request)) {
			answers = e.answers
		}
	}
	for _, answer := range answers {
		l.received <- readers.Chunk{Data: testenv.Bytes(answer), At: time.Now()}
	}
	return nil
}

func (manualLink) Conceal(bool) {}

func TestDriverReadsTheManual(t *testing.T) {
	subject.Run(t, "section 4", func(r *rig) {
		l, jobs, sink := manualLink{received: make(chan readers.Chunk, 8)}, make(chan readers.Job), &drivertest.Sink{}
		sink.StallDisk() // the queue of 4.5 never empties
		ctx, cancel := context.WithCancel(r.Context())
		ended := make(chan error)
		go func() { ended <- readers.Serve(ctx, Protocol, r.Settings, l, sink, jobs) }()
		for _, c := range [][3]string{
			{"get_radio", `{}`, `{"region":"etsi","power_dbm":20,"channel":0,"antenna_1":true,"antenna_2":false,"q":3,"session":0,"fixed_q":false,"target":"a",`},
			{"set_page", `{"page":2,"memory":"rom","data":"011E0001300000"}`, `{}`},
		} {
			call, _ := r.Prepare(c[0], c[1])
			jobs <- readers.Job{Call: call, Done: func(result any, err error) {
				if got, _ := json.Marshal(result); err != nil || !bytes.HasPrefix(got, []byte(c[2])) {
					r.Errorf("%s gave %s, %v", c[0], got, err)
				}
			}}
		}
		l.received <- readers.Chunk{Data: testenv.Bytes(spontaneousExample), Broadcast: true}
		l.received <- readers.Chunk{Data: testenv.Bytes("1000 3000" + manualTag + "5467"), Broadcast: true}
		l.received <- readers.Chunk{Damaged: true}
		time.Sleep(time.Second)
		cancel()
		if err := <-ended; err != nil {
			r.Error(err)
		}

		var ids []string
		for _, e := range sink.Events(event.TagRead) {
			ids = append(ids, e.Tag.ID.String())
		}
		got := sink.Recorded()
		if !slices.Equal(ids, []string{manualTag, "E200408067100137253014C8", manualTag, manualTag}) ||
			got.Devices[0] != (event.Device{Model: "BLUEBOXUHF", Firmware: "2.40"}) ||
			!slices.Equal(got.FrameErrors, []readers.FrameError{readers.Checksum, readers.Truncated}) {
			r.Errorf("got %v and %+v", ids, got)
		}
	})
}

func TestReports(t *testing.T) {
	const noon = "20260301120000"
	for _, c := range []struct {
		name           string
		sizes          sizes
		fields, report string
		want           string // what follows the tag
	}{
		{"bare", queueSizes, "", manualCode, ``},
		{"with a type", queueSizes, "", "02" + manualCode, ``},
		{"antenna or direction", queueSizes, "", manualCode + "02", `,"extra":{"undecoded":"02"}`},
		{"direction, as configured", queueSizes, "direction", manualCode + "01", `,"direction":"1-to-2"`},
		{"RSSI, then doubt", queueSizes, "", manualCode + "0A0B 01", `,"signal":{"q":10,"i":11},"extra":{"undecoded":"0A0B01"}`},
		{"no doubt", queueSizes, "", manualCode + "0A0B 02 02", `,"antenna":2,"signal":{"q":10,"i":11},"direction":"2-to-1"`},
		{"not as configured", queueSizes, "antenna", manualCode + "0A0B", `,"extra":{"undecoded":"0A0B"}`},
		{"no such length", queueSizes, "", manualCode + "0102030405", `,"extra":{"undecoded":"0102030405"}`},
		{"not a time", queueSizes, "", manualCode + "2026030112000A", ``},
		{"inventory", inventorySizes, "", manualCode + "0A0B 02", `,"antenna":2,"signal":{"q":10,"i":11}`},
		{"count", bufferSizes, "time count", manualCode + "20260301110000" + noon + "0102", `,"extra":{"read_count":258}`},
	} {
		read, ok := c.sizes.layout(strings.Fields(c.fields)).parse(testenv.Bytes(c.report), time.UTC)
		_, got, _ := strings.Cut(string(read.AppendJSON(nil)), `"pc":"3000"}`)
		wantTime := strings.Contains(c.report, noon)
		if !ok || read.Tag.ID.String() != manualTag || got != c.want+"}" || wantTime != (read.DeviceTime.Hour() == 12) {
			t.Errorf("%s: got %s", c.name, read.AppendJSON(nil))
		}
	}
}

func FuzzMessage(f *testing.F) {
	for _, e := range examples {
		for _, answer := range e.answers {
			f.Add(testenv.Bytes(answer), false)
		}
	}
	f.Add(testenv.Bytes(spontaneousExample), true)
	f.Fuzz(func(t *testing.T, data []byte, broadcast bool) {
		c := readers.Chunk{Data: data, Broadcast: broadcast}
		if body, skip := unwrap(c); skip == "" && !bytes.HasPrefix(data, encode(code(body[0]), body[1:])) {
			t.Errorf("unwrapped %X", body)
		}
		if len(explain(true, c)) != 1 || len(explain(false, c)) != 1 {
			t.Error("not explained in one line")
		}
	})
}

// FuzzReport checks that a read is found only in a sound code, and is kept whatever follows that.
func FuzzReport(f *testing.F) {
	f.Add(testenv.Bytes("02" + manualCode + "0A0B 01 01 20260301120000"))
	layouts := []layout{bufferSizes.layout(fieldNames[:]), queueSizes.layout(nil), inventorySizes.layout(nil)}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, l := range layouts {
			if read, ok := l.parse(data, time.UTC); ok && !bytes.Contains(data, tagCode(headOf(read.Tag), read.Tag.ID)) {
				t.Errorf("invented %+v", read.Tag)
			}
			if read, ok := l.parse(append(testenv.Bytes(manualCode), data...), time.UTC); !ok || read.Tag.ID.String() != manualTag {
				t.Errorf("got %+v", read.Tag)
			}
		}
	})
}

func BenchmarkCodec(b *testing.B) {
	l, c := bufferSizes.layout([]string{"rssi", "antenna"}), readers.Chunk{Data: testenv.Bytes("1700 05 00" + manualCode + "0A0B0C0D 01")}
	b.ReportAllocs()
	for b.Loop() {
		body, _ := unwrap(c)
		if read, ok := l.parse(body[2:], time.UTC); !ok || read.Antenna != 1 {
			b.Fatal("no read")
		}
	}
}
