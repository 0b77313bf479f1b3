package spool

import (
	"bytes"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

// testdata/v1 was written by format version 1, and must never be made anew. It has three
// segments, a cursor inside the first, a gap event that was handed out, and a loss that has none yet.
func TestOpensFormatVersion1(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, Options{Dir: copyDir(t, "testdata/v1"), MaxAge: year})
		r.appended, r.gapsMade, r.payloadOf = 30, 100, paddedPayloadOf
		r.open()
		taken := r.take(2)
		if at := taken[1].At.UTC().Format("2006-01-02 15:04:05"); at != "2000-01-01 00:00:00" {
			t.Errorf("the first event is from %s", at)
		}
		r.deliver(taken...)
		r.expect("rejected", 3, 30)
		if g := r.reported; len(g) != 2 || g[0].ID != 1 || g[0].Count != 1 || g[1].ID != 101 {
			t.Errorf("got the gaps %+v", g)
		}
	})
}

// storedEvents finds each record's stream and payload in testdata/v1-full, without the spool's own parser.
func storedEvents(t *testing.T) (events []string) {
	pattern := regexp.MustCompile(`acme/plant/rfid/gw1/([a-z/]+\{"v"[ -~]*?\})(?:[^ -~]|$)`)
	names, err := filepath.Glob("testdata/v1-full/*.seg")
	must(t, err)
	for _, name := range names {
		data, err := os.ReadFile(name)
		must(t, err)
		for _, match := range pattern.FindAllSubmatch(data, -1) {
			events = append(events, string(match[1]))
		}
	}
	return events
}

// testdata/v1-full was written by the binary of the first release, and must never be made anew. It has
// 127 events of the readers "dock" and "events" under a prefix of three levels, a gap event that counts 17
// more, and a loss of 161.
func TestOpensFullSpoolOfTheFirstRelease(t *testing.T) {
	bubble(t, Options{Dir: copyDir(t, "testdata/v1-full"), MaxSize: 62_000}, func(t *testing.T, r *rig) {
		gap := r.take(1)[0]
		var events []string
		for _, rec := range r.take(200) {
			if rec.Stream != gapStream {
				events = append(events, string(rec.Stream)+string(rec.Payload))
			}
		}
		if len(events) != 127 || !slices.Equal(events, storedEvents(t)) {
			t.Errorf("got %d events: %q", len(events), events)
		}
		if gap.Stream != gapStream || !bytes.Contains(gap.Payload, []byte(`"id":"db0fb02866ca-1"`)) || !bytes.Contains(gap.Payload, []byte(`"count":17,`)) {
			t.Errorf("the first is %s %s", gap.Stream, gap.Payload)
		}

		r.Ack(gap.Stream, gap.Seq)
		r.restart()
		taken := r.take(200)
		synctest.Wait() // for the new gap event, which may or may not be among those
		r.deliver(slices.DeleteFunc(append(taken, r.take(1)...), func(rec Record) bool { return rec.Stream != gapStream })...)
		if r.lost() != 161 {
			t.Errorf("got the gaps %+v", r.reported)
		}
	})
}

// All events of testdata/v1 are from one instant, so each stamp depends on all before it.
func TestVersion1RecordsKeepTheirStamps(t *testing.T) {
	for name, wait := range map[string]time.Duration{"as they are": 0, "compressed": 2 * compressDelay} {
		t.Run(name, func(t *testing.T) {
			bubble(t, Options{Dir: copyDir(t, "testdata/v1")}, func(t *testing.T, r *rig) {
				events := func() []Record {
					taken := slices.DeleteFunc(r.take(100), func(rec Record) bool { return rec.Gap })
					for i := range taken {
						taken[i].Seq.count = 0 // which starts again with each run
					}
					return taken
				}
				r.append(2) // at the same instant again
				want := events()
				expectRising(t, stampsOf(want))
				var crashes []string
				r.disk.set(faults{before: func() { crashes = append(crashes, copyDir(t, r.options.Dir)) }})
				pass(wait)
				r.disk.set(faults{})
				for _, r.options.Dir = range append(crashes, r.options.Dir) {
					r.restart()
					if got := events(); !reflect.DeepEqual(got, want) {
						t.Fatalf("got the stamps %v, want %v", stampsOf(got), stampsOf(want))
					}
				}

				for len(want) > 9 { // one segment after the other is deleted
					r.rewind()
					r.Ack(tagStream, slices.DeleteFunc(r.take(100), func(rec Record) bool { return rec.Gap })[8].Seq)
					r.restart()
					want = want[9:]
					if got := events(); !reflect.DeepEqual(got, want) {
						t.Fatalf("got the stamps %v, want %v", stampsOf(got), stampsOf(want))
					}
				}
			})
		})
	}
}

// testdata/v2 was written by format version 2, and must never be made anew. The door's stream, which has
// every tenth event, was held while the other events below 40 were delivered. It has a compressed segment
// without those, one with all its records, and a plain one; a gap event; and a loss that has none yet.
func TestOpensFormatVersion2(t *testing.T) {
	bubble(t, Options{Dir: copyDir(t, "testdata/v2"), MaxAge: year}, func(t *testing.T, r *rig) {
		r.appended, r.gapsMade, r.streamOf, r.payloadOf = 90, 100, doorEvery(10), paddedPayloadOf
		r.expectWaiting(4 + 50 + 2)
		taken := r.take(3)
		if got, start := taken[2], time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC); !got.At.Equal(start) || got.Stamp != start.UnixMilli()+1 {
			t.Errorf("the second event is from %v, with the stamp %d", got.At, got.Stamp)
		}
		r.deliver(taken...)
		r.drain()
		if got := runs(r.received); !slices.Equal(got, []int{0, 1, 10, 11, 20, 21, 30, 31, 40, 90}) {
			t.Errorf("received %v", got)
		}
		if g := r.reported; len(g) != 2 || g[0].ID != 1 || g[0].Count != 1 || g[1].ID != 101 || g[1].Count != 2 {
			t.Errorf("got the gaps %+v", g)
		}
	})
}

// The first release looks at the header of the cursor before anything else, and refuses a version above 1.
func TestOpenMarksTheFolderBeforeItWritesAnEvent(t *testing.T) {
	bubble(t, Options{Dir: copyDir(t, "testdata/v1")}, func(t *testing.T, r *rig) {
		for _, name := range cursorNames {
			data, err := os.ReadFile(r.path(name))
			if err != nil || !bytes.HasPrefix(data, newFileHeader(2)) {
				t.Errorf("%s: %q, %v", name, data, err)
			}
		}
	})
}
