package trace

import (
	"reflect"
	"strings"
	"testing"
	"time"
)

var samples = map[string]Line{
	"2026-03-01T09:30:00.000001Z dock > 524645": {Source: "dock", Direction: Out, Data: []byte("RFE")},
	"2026-03-01T09:30:00.000001Z can://can0 < 18EF14EB#****": {
		Source: "can://can0", Direction: In, CAN: true, ID: 0x18EF14EB, Data: []byte{0, 0}, Concealed: true,
	},
	"2026-03-01T09:30:00.000001Z slcan:///a b > 00000001#0102": {
		Source: "slcan:///a b", Direction: Out, CAN: true, ID: 1, Data: []byte{1, 2},
	},
}

func TestLines(t *testing.T) {
	for text, line := range samples {
		line.At = time.Date(2026, 3, 1, 9, 30, 0, 1000, time.UTC)
		var log strings.Builder
		w := NewWriter(&log)
		if w.Log(line); w.Close() != nil || log.String() != text+"\n" {
			t.Errorf("wrote %q, want %q", &log, text)
		}
		if got, err := Parse(text); err != nil || !reflect.DeepEqual(got, line) {
			t.Errorf("%s gave %+v, %v", text, got, err)
		}
	}
}

// A link that was closed may still be logging the last bytes that it read.
func TestALineAfterCloseIsLeftOut(t *testing.T) {
	var log strings.Builder
	w := NewWriter(&log)
	err := w.Close()
	if w.Log(Line{Source: "dock", Direction: In, Data: []byte{1}}); err != nil || log.Len() > 0 {
		t.Errorf("closed with %v, and wrote %q", err, &log)
	}
}

func FuzzParse(f *testing.F) {
	for text := range samples {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if line, err := Parse(text); err == nil && line.CAN && len(line.Data) > 8 {
			t.Errorf("a CAN frame of %d bytes", len(line.Data))
		}
	})
}
