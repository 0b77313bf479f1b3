package spool

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"
)

// damaged returns a rig on a copy of r's folder, in which one file has been edited.
func damaged(t *testing.T, r *rig, name string, edit func([]byte) []byte) *rig {
	after := newRig(t, Options{Dir: copyDir(t, r.options.Dir), MaxSize: r.options.MaxSize})
	name = filepath.Join(after.options.Dir, filepath.Base(name))
	data, err := os.ReadFile(name)
	must(t, err)
	must(t, os.WriteFile(name, edit(data), 0o600))
	after.appended, after.streamOf, after.payloadOf = r.appended, r.streamOf, r.payloadOf
	after.open()
	return after
}

func flip(pos int) func([]byte) []byte {
	return func(b []byte) []byte {
		b[pos] ^= 1 << (pos % 8)
		return b
	}
}

// without returns the bounds of the events below end, less those from lo up to hi.
func without(lo, hi, end int) []int {
	var events []int
	for i := range end {
		if i < lo || i >= hi {
			events = append(events, i)
		}
	}
	return runs(events)
}

func TestCutAtEveryOffset(t *testing.T) {
	for _, ending := range []string{"crash", "close"} {
		t.Run(ending, func(t *testing.T) {
			bubble(t, Options{}, func(t *testing.T, r *rig) {
				r.append(2)
				if ending == "close" {
					must(t, r.Close())
				}
				r.options.Dir = copyDir(t, r.options.Dir) // before the next cursor tells of the records
				for size := range fileHeader + 2*recordBytes + 1 {
					after := damaged(t, r, segmentName(1), func(b []byte) []byte { return b[:size] })
					body := max(size-fileHeader, 0)
					if ending == "crash" { // only records that were begun can be known of
						after.appended = (body + recordBytes - 1) / recordBytes
					}
					begun := after.appended
					after.append(1)
					after.restart()
					after.expect("corrupt", without(body/recordBytes, begun, begun+1)...)
					must(t, after.Close())
				}
			})
		})
	}
}

func TestCountIsExactAfterAKillAndACut(t *testing.T) {
	bubble(t, Options{}, func(t *testing.T, r *rig) {
		r.append(1000)
		pass(20 * time.Second)
		after := damaged(t, r, segmentName(1), func(b []byte) []byte { return b[:fileHeader+500*recordBytes+9] })
		after.expect("corrupt", 0, 500)
	})
}

func TestFlippedBitCostsOneRecord(t *testing.T) {
	bubble(t, Options{}, func(t *testing.T, r *rig) {
		r.append(3)
		must(t, r.Close())
		for pos := range fileHeader + 3*recordBytes {
			after := damaged(t, r, segmentName(1), flip(pos))
			if hit := (pos - fileHeader) / recordBytes; pos < fileHeader {
				after.expect("", 0, 3)
			} else {
				after.expect("corrupt", without(hit, hit+1, 3)...)
			}
			must(t, after.Close())
		}
	})
}

func TestDamageIsCountedOnce(t *testing.T) {
	bubble(t, Options{}, func(t *testing.T, r *rig) {
		r.append(10)
		after := damaged(t, r, segmentName(1), flip(fileHeader+5*recordBytes))
		for range 3 {
			after.take(10)
			after.rewind()
			after.deliver(after.take(2)...)
			pass(saveDelay)
			after.kill()
		}
		after.drain()
		after.expect("corrupt", 0, 5, 6, 10)
	})
}

func TestMissingSegmentIsCounted(t *testing.T) {
	const perSegment = minSegment / recordBytes
	for gone := range 3 {
		bubble(t, Options{MaxSize: smallSpool}, func(t *testing.T, r *rig) {
			r.append(3 * perSegment)
			must(t, r.Close())
			must(t, os.Remove(r.segmentFiles()[gone]))
			r.open()
			r.append(1)
			r.expect("corrupt", without(gone*perSegment, (gone+1)*perSegment, r.appended)...)
		})
	}
}

func TestUnreadablePageCostsOnlyItsRecords(t *testing.T) {
	bubble(t, Options{}, func(_ *testing.T, r *rig) {
		r.append(100)
		r.disk.set(faults{badPage: 2})
		r.restart()
		r.expect("corrupt", 0, (2*pageSize-fileHeader)/recordBytes, (3*pageSize-fileHeader)/recordBytes+1, 100)
	})
}

func TestDamagedCursor(t *testing.T) {
	bubble(t, Options{MaxSize: smallSpool}, func(t *testing.T, r *rig) {
		r.append(1000)
		must(t, r.Close())
		lost := int(r.Stats().Dropped["max_size"])
		for _, name := range cursorNames {
			for _, pos := range []int{0, 8, fileHeader, fileHeader + 6, fileHeader + recordHeader + 9} {
				damaged(t, r, name, flip(pos)).expect("max_size", lost, 1000)
			}
		}

		must(t, os.Truncate(r.path(cursorNames[0]), 20))
		after := damaged(t, r, cursorNames[1], flip(fileHeader))
		after.expectLogged("cursor is damaged", 2)
		after.drain()
		if got := runs(after.received); !slices.Equal(got, []int{lost, 1000}) {
			t.Errorf("without a cursor, received %v", got)
		}
	})
}
