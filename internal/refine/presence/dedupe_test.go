package presence

import (
	"bytes"
	"maps"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

func (f *field) expectJSON(parts ...string) {
	f.t.Helper()
	for _, part := range parts {
		if !bytes.Contains(f.json, []byte(part)) {
			f.t.Errorf("no %s in %s", part, f.json)
		}
	}
}

func TestTheFirstAndTheStrongestReadAreTold(t *testing.T) {
	f := newField(t, Options{Dedupe: time.Second, DepartAfter: 5 * time.Second})
	var arrival []byte
	emit := f.options.Emit
	f.options.Emit = func(e *event.Event) {
		if emit(e); e.Type == event.TagArrived {
			arrival = f.json
		}
	}
	for i, dBm := range []int16{-70, -60, -45, -45, -65, -55, -66} {
		e := readAt(250*i, "a", 1)
		e.Signal.RSSI, e.DeviceTime = event.Hundredths(100*dBm), event.At(at(250*i-7))
		f.Read(e)
		if i == 4 {
			f.expectJSON(`"max_rssi_dbm":-45`, `"peak_time":"2026-03-01T09:30:00.500Z"`)
		}
	}
	f.until(2000)
	f.expectJSON(`"max_rssi_dbm":-55`, `"peak_time":"2026-03-01T09:30:01.250Z"`)
	f.until(hour)
	f.expectJSON(`"tag.departed"`, `"peak_time":"2026-03-01T09:30:00.500Z"`)
	f.json = arrival
	f.expectJSON(`"device_time":"2026-03-01T09:29:59.993Z"`, `"signal":{"rssi_dbm":-70}`)
}

func TestReadsWithDifferentTIDsAreNeverFoldedIntoOne(t *testing.T) {
	for _, chips := range []int{5, 2 * maxWindows} {
		want, got, events := map[string]int{}, map[string]int{}, 0
		tracker := New(Options{Dedupe: time.Second, Emit: func(e *event.Event) {
			got[string(e.Tag.TID)] += e.Count
			events++
		}})
		for ms := range 10 * chips {
			e := readAt(ms, "blank", 1)
			e.Tag.TID = event.Hex{0xE2, byte(ms % chips)}
			want[string(e.Tag.TID)]++
			tracker.Read(e)
			scribble(e)
		}
		tracker.Flush()
		if !maps.Equal(got, want) || chips <= maxWindows && events != 2*chips {
			t.Errorf("%d chips gave %d events, with the counts %v", chips, events, got)
		}
	}
}

func TestAReadWhoseTIDFailedIsFoldedWithTheOthers(t *testing.T) {
	f := newField(t, Options{Dedupe: time.Second})
	for ms, tid := range []event.Hex{nil, {0xE2}, nil} {
		e := readAt(ms, "a", 1)
		e.Tag.TID = tid
		f.Read(e)
	}
	f.Flush()
	f.expect("read a/1 x1 @0", "read a/1 x2 @2")
	f.expectJSON(`"tid":"E2"`)
}

func TestStoredReadsOfSeparateVisitsStayApart(t *testing.T) {
	f := newField(t, Options{Dedupe: time.Second})
	for ms, read := range []int{-90_000, -87_000, -84_000, -20_000, -19_000} {
		e := readAt(ms, "a", 1)
		e.Stored, e.DeviceTime, e.Signal.RSSI = true, event.At(at(read)), event.Hundredths(-5000)
		f.Read(e)
	}
	f.Flush()
	f.expect("read a/1 x1 @0", "read a/1 x2 @2", "read a/1 x1 @3", "read a/1 x1 @4")
	f.expectJSON(`"device_time":"2026-03-01T09:29:41.000Z","stored":true`, `"peak_time":"2026-03-01T09:29:41.000Z"`)
}
