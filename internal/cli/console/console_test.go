package console

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
)

func TestControlCharactersNeverReachTheTerminal(t *testing.T) {
	const hostile = "a\x1b[2J\x07\r\n\x7f\u009b31m\u202e\U000e0001é"
	payload := (&event.Event{Type: event.BarcodeRead, Reader: hostile, Details: event.Details{Barcode: &event.Barcode{Text: hostile}}}).AppendJSON(nil)
	for _, asJSON := range []bool{false, true} {
		got := lines(payload, "+", asJSON)
		if len(got) != 1 || strings.ContainsAny(got[0], "\x1b\x07\r\n\x7f\u009b\u202e\U000e0001") || !strings.Contains(got[0], "é") {
			t.Fatalf("got %q", got)
		}
		if back := new(event.Event); asJSON && (json.Unmarshal([]byte(got[0]), back) != nil || back.Barcode.Text != hostile) {
			t.Errorf("%s is no longer the same JSON", got[0])
		}
	}
}

func TestRows(t *testing.T) {
	const batch = `[
	 {"type":"tag.departed","agent":"gw1","reader":"dock","antenna":1,"zone":"door","count":42,"reason":"silent",
	  "first_seen":"2026-03-01T09:30:00Z","last_seen":"2026-03-01T09:30:02.5Z",
	  "tag":{"id":"3074257BF7194E4000001A85","epc":{"uri":"urn:epc:id:sgtin:0614141.812345.6789","gtin":"80614141123458"}}},
	 {"type":"agent.gap","agent":"gw1","gap":{"count":7,"reason":"max_size"}},
	 {"type":"portal.passed","agent":"gw1","reader":"dock","portal":"door","pass":"1-1","from":"in","to":"out",
	  "total":3,"gtins":{"80614141123458":2},"other":1},
	 {"not":"an event"}]`
	want := []string{
		`gw1/dock tag.departed 3074257BF7194E4000001A85 sgtin:0614141.812345.6789, GTIN 80614141123458, at door, 42 reads, in 2.5s, reason="silent"`,
		`gw1 agent.gap gap: count=7, reason="max_size"`,
		`gw1/dock portal.passed total 3 through door, from in to out, 2 of GTIN 80614141123458, 1 other`,
	}
	got := lines([]byte(batch), "+", false)
	if len(got) != len(want) {
		t.Fatalf("got %q", got)
	}
	for i, line := range got {
		if afterTime := strings.Join(strings.Fields(line)[1:], " "); afterTime != want[i] {
			t.Errorf("got  %s\nwant %s", afterTime, want[i])
		}
	}
}

func TestArgumentsTakeTheirDeclaredTypes(t *testing.T) {
	for words, want := range map[string]string{
		"write_tag tag=1234 offset=0x10 data=0011 other=1": `{"data":"0011","offset":16,"other":"1","tag":"1234"}`,
		"set_radio power_dbm=0x14":                         `{"power_dbm":20}`,
		"set_radio power_dbm=20.5":                         `{"power_dbm":20.5}`,
		"set_gpio pins=1,2":                                `{"pins":[1,2]}`,
		"set_output on=true duration=1s":                   `{"duration":"1s","on":true}`,
		`read_multiple parts=[{"length":2}] a=b=c`:         `{"a":"b=c","parts":[{"length":2}]}`,
	} {
		fields := strings.Fields(words)
		if args, err := Arguments(fields[0], fields[1:]); err != nil || string(envelope.JSON(args)) != want {
			t.Errorf("%s gave %s, %v", words, envelope.JSON(args), err)
		}
	}
	for _, words := range [][]string{{"secret"}, {"tag=01", "tag=02"}} {
		if _, err := Arguments("read_tag", words); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q gave %v", words, err)
		}
	}
}

func TestCompressedBatches(t *testing.T) {
	zipped := func(text string) []byte {
		var out bytes.Buffer
		w := gzip.NewWriter(&out)
		_, _ = w.Write([]byte(text))
		w.Close()
		return out.Bytes()
	}
	const batch = `[{"type":"tag.read","reader":"dock"},{"type":"tag.read","reader":"gate"}]`
	if got := lines(zipped(batch), "+", true); len(got) != 2 || got[1] != `{"type":"tag.read","reader":"gate"}` {
		t.Errorf("got %q", got)
	}
	if got := lines(zipped(batch)[:30], "+", true); got != nil {
		t.Errorf("of a stream cut short: %q", got)
	}
	if got := unzipped(zipped(strings.Repeat(" ", 5<<20))); len(got) > 4<<20 {
		t.Errorf("unpacked %d bytes", len(got))
	}
}

func TestMovesOfOneReader(t *testing.T) {
	const moves = `[{"type":"tag.moved","reader":"dock","from":"yard","to":"hall"},{"type":"tag.moved","reader":"gate","to":"yard"}]`
	if got := lines([]byte(moves), "dock", false); len(got) != 1 || !strings.HasSuffix(got[0], "  from yard to hall") {
		t.Errorf("got %q", got)
	}
}
