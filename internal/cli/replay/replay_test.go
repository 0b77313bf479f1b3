package replay

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/internal/refine"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

const (
	dock = "[readers.dock]\nprotocol = 'llrp'\naddress = 'tcp://192.0.2.1'\nantennas = { 1 = 'in', 2 = 'out' }\ndepart_after = '5s'\n"
	gate = "[readers.gate]\nprotocol = 'llrp'\naddress = 'tcp://192.0.2.2'\n"
	door = "[portals.door]\nzones = ['in', 'out']\n"
)

func parse(t testing.TB, text string) *config.Config {
	t.Helper()
	c, err := config.Parse("f", []byte(text), nil, protocols.All...)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// run returns each event as its seconds since 1970, its reader and its type.
func run(t *testing.T, tables, reader, file string) (events []string, err error) {
	t.Helper()
	_, err = Run(strings.NewReader(file), parse(t, tables), Options{Reader: reader, Publish: func(e *event.Event) {
		events = append(events, fmt.Sprint(float64(e.Time.UnixMilli())/1000, " ", e.Reader, " ", e.Type))
	}})
	return events, err
}

func line(second int, kind event.Type, rest string) string {
	return fmt.Sprintf(`{"type":%q,"time":%q%s}`+"\n", kind, time.Unix(int64(second), 0).Format(time.RFC3339), rest)
}

func TestEventsComeOnTheRecordingsClock(t *testing.T) {
	const (
		tag      = `,"tag":{"id":"AB"}`
		presence = dock + "publish = ['presence']\n"
		walk     = "time,id,antenna\n0,AB,1\n0.3,AB,1\n0.6,AB,1\n0.9,AB,2\n1.2,AB,2\n1.5,AB,2\n"
	)
	for name, c := range map[string]struct{ tables, file, want string }{
		"folding":      {dock, "time,id\n0,AB\n0.2,AB\n0.4,AB", "0 dock tag.arrived,0 dock tag.read,0.4 dock tag.read,5.4 dock tag.departed"},
		"a pass":       {dock + "publish = []\n" + door, walk, "6.5 dock tag.passed,6.5 dock portal.passed"},
		"a filter":     {presence + "exclude = ['AB']", walk, ""},
		"newest first": {presence, "time,id\n20,AB\n1,AB\n0,AB", "0 dock tag.arrived,6 dock tag.departed,20 dock tag.arrived,25 dock tag.departed"},
		"an outage": {
			presence, line(0, event.TagRead, tag) + line(1, event.ReaderOffline, "") + line(9, event.TagDeparted, tag) + line(100, event.ReaderOnline, ""),
			"0 dock tag.arrived,1 dock reader.offline,100 dock reader.online,104 dock tag.departed",
		},
		"a light barrier": {
			dock + "publish = []\n[portals.mat]\nzones = ['in']\ntrigger = { reader = 'dock', input = 1 }",
			line(0, event.ReaderInputs, `,"inputs":{"high":[1]}`) + line(1, event.TagRead, tag+`,"antenna":1`) + line(2, event.ReaderInputs, `,"inputs":{}`),
			"0 dock reader.inputs,2 dock reader.inputs,2 dock tag.passed,2 dock portal.passed",
		},
	} {
		if got, err := run(t, c.tables, "", c.file); err != nil || strings.Join(got, ",") != c.want {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

// Location sweeps for as long as it has a tag, and this one never departs.
func TestYearsOfSilenceAreSkipped(t *testing.T) {
	got, err := run(t, "location.enabled = true\n"+gate+"zone = 'yard'\ndepart_after = '0s'\npublish = []", "", "time,id\n0,AB\n900000000,AB")
	if err != nil || len(got) != 1 || !strings.HasSuffix(got[0], "tag.moved") {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestWhichReaderGetsARead(t *testing.T) {
	for _, c := range []struct{ tables, flag, recorded, want string }{
		{dock, "", "other other", "dock dock"},
		{dock + gate, "", "gate dock", "gate dock"},
		{dock + gate, "", "192.0.2.2 192.0.2.1", "gate dock"},
		{dock + gate, "gate", "other dock", "gate dock"},
		{dock, "dock", "dock other", "dock dock"},
		{dock, "", "other dock", `line 3: has the readers "other" and "dock", and the config has only one`},
		{dock + gate, "", "dock other", `line 3: the reader "other" is not in the config`},
		{dock + gate, "", " ", "line 2: names no reader, and the config has 2; choose one with --reader"},
	} {
		first, second, _ := strings.Cut(c.recorded, " ")
		events, err := run(t, c.tables, c.flag, fmt.Sprintf("time,id,reader\n0,AB,%s\n1,CD,%s", first, second))
		var got []string
		for _, e := range events {
			if words := strings.Fields(e); words[2] == "tag.read" {
				got = append(got, words[1])
			}
		}
		if err == nil && strings.Join(got, " ") != c.want || err != nil && !strings.HasPrefix(err.Error(), c.want) {
			t.Errorf("%q: got %q, %v", c.recorded, got, err)
		}
	}
}

func TestALongFileIsStreamedAndMustBeInOrder(t *testing.T) {
	var file strings.Builder
	file.WriteString("time,id\n")
	for second := range mostSorted + 10 {
		fmt.Fprintf(&file, "%d,AB\n", second)
	}
	events, err := run(t, dock, "", file.String()+"0,AB\n")
	if !slices.Contains(events, "9 dock tag.read") || err == nil || !strings.Contains(err.Error(), "sort the file by time") {
		t.Errorf("got %d events, and %v", len(events), err)
	}
}

func TestAFileOfItemTest(t *testing.T) {
	file := bytes.NewReader(testenv.Data(t, "reads/itemtest.csv"))
	got, err := Run(file, parse(t, dock+"dedupe = '0s'"), Options{Publish: func(*event.Event) {}})
	if want := "99 reads in 1.383s, 0 of them filtered out, gave 19 tag.arrived, 19 tag.departed, 99 tag.read"; err != nil || got.String() != want {
		t.Errorf("got %v, %v", got, err)
	}
}

// BenchmarkReplay plays 200,000 reads of tags that walk through a portal, about 125 at a time.
func BenchmarkReplay(b *testing.B) {
	const reads = 200_000
	files := map[string][]byte{"csv": []byte("time,id,antenna,rssi\n")}
	for n := range reads {
		e := event.Event{
			V: 1, ID: fmt.Sprint("5f0c1a7be2d4-", n), Type: event.TagRead, Time: event.At(time.UnixMilli(1772357400000 + int64(n))),
			Agent: "gw", Reader: "dock", Protocol: "llrp", Antenna: 1 + n%5000/2500, Count: 1,
			Tag:    event.Tag{ID: testenv.Bytes(fmt.Sprintf("3074257BF7194E40%08X", n/5000*125+n%125)), Technology: event.EPCGen2},
			Signal: event.Signal{RSSI: event.Hundredths(int16(-5000 - n%700))},
		}
		refine.Decode(&e.Tag)
		files["json"] = append(e.AppendJSON(files["json"]), '\n')
		files["csv"] = fmt.Appendf(files["csv"], "%s,%s,%d,%v\n", e.Time.Format(time.RFC3339Nano), e.Tag.ID, e.Antenna, e.Signal.RSSI.Float())
	}
	for name, file := range files {
		b.Run(name, func(b *testing.B) {
			var text []byte
			for b.Loop() {
				_, err := Run(bytes.NewReader(file), parse(b, dock+door), Options{Publish: func(e *event.Event) { text = e.AppendJSON(text[:0]) }})
				if err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(reads*b.N)/b.Elapsed().Seconds(), "reads/s")
		})
	}
}
