package spool

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/refine/epc"
)

// A shelf makes the events of 400 tags, which a reader finds in another order each second.
type shelf struct {
	random *rand.Rand
	tags   []event.Tag
	count  int
}

func newShelf() *shelf {
	s := &shelf{random: rand.New(rand.NewPCG(1, 1))}
	for range 400 {
		// SGTIN-96: one of 20 products, with a serial of up to eight digits.
		id := []byte{0x30, 0x74, 0x25, 0x7B, 0xF7, 0x19, byte(s.random.IntN(20)), 0x40, 0, 0, 0, 0}
		le.PutUint32(id[8:], s.random.Uint32()&0x03FFFFFF)
		slices.Reverse(id[8:])
		tag := event.Tag{ID: id, Technology: event.EPCGen2}
		tag.EPC, _ = epc.Decode(tag.ID, tag.PC)
		s.tags = append(s.tags, tag)
	}
	return s
}

// next waits for the next read.
func (s *shelf) next() []byte {
	if s.count%len(s.tags) == 0 {
		s.random.Shuffle(len(s.tags), func(i, j int) { s.tags[i], s.tags[j] = s.tags[j], s.tags[i] })
	}
	time.Sleep(time.Duration(2e6 + s.random.IntN(1e6)))
	s.count++
	q, i := byte(30+s.random.IntN(40)), byte(30+s.random.IntN(40))
	e := event.Event{
		V: event.Version, ID: fmt.Sprint("51c0de9a33b7-", s.count), Type: event.TagRead, Time: event.At(time.Now()),
		Agent: "gw1", Reader: "dock", Protocol: "rfe", Tag: s.tags[s.count%len(s.tags)], Antenna: 1 + s.random.IntN(2), Count: 1,
		Signal: event.Signal{Raw: []byte{q, i}, Q: event.Number(int(q)), I: event.Number(int(i))},
	}
	return e.AppendJSON(nil)
}

func TestOutageHoldsEightTimesTheEvents(t *testing.T) {
	const maxSize = 1 << 20
	bubble(t, Options{MaxSize: maxSize}, func(t *testing.T, r *rig) {
		shelf, size := newShelf(), 0
		for shelf.count%100 != 0 || r.Stats().Dropped["max_size"] == 0 {
			payload := shelf.next()
			r.Append(tagStream, payload)
			size += v1RecordHeader + len("rfid/gw1/dock/tags") + len(payload)
		}
		held, uncompressed := int(r.Stats().Events), maxSize/(size/shelf.count)
		t.Logf("%d events, where %d of %d bytes would fit", held, uncompressed, size/shelf.count)
		if held < 8*uncompressed {
			t.Error("that is less than 8 times as many")
		}
	})
}

func TestCompressionChangesNoRecord(t *testing.T) {
	bubble(t, Options{MaxSize: 16 << 20}, func(t *testing.T, r *rig) {
		r.payloadOf = paddedPayloadOf
		for _, size := range []int{0, maxBlockBytes - recordHeader - len(doorStream), maxRecord - recordHeader - len(doorStream)} {
			r.append(1500)
			r.Append(doorStream, make([]byte, size))
			r.disk.set(faults{wallStep: -time.Duration(size) * time.Second})
		}
		r.append(1)
		before, size := r.take(5000), r.segmentBytes()
		r.rewind()
		after := r.take(10) // a scan is under way
		pass(2 * compressDelay)
		if r.segmentBytes() > size*2/3 || r.segmentBytes() != r.Stats().Bytes {
			t.Errorf("%d bytes became %d, with %+v", size, r.segmentBytes(), r.Stats())
		}
		if after = append(after, r.take(5000)...); !reflect.DeepEqual(after, before) {
			t.Error("the records changed")
		}
	})
}

func TestNothingIsCompressedWithoutNeed(t *testing.T) {
	bubble(t, Options{MaxSize: 1 << 20}, func(t *testing.T, r *rig) {
		r.disk.set(faults{})
		for range 100 {
			r.append(100)
			r.drain()
			pass(time.Second / 4)
		}
		pass(time.Hour)
		if n := r.disk.count("rename"); n > 0 {
			t.Errorf("compressed %d segments while the broker kept up", n)
		}

		r.append(1000)
		r.restart()
		pass(time.Hour)
		r.disk.set(faults{})
		r.restart()
		pass(time.Hour)
		if n := r.disk.count("rename"); n > 0 {
			t.Errorf("compressed %d segments again", n)
		}
	})
}

func TestCrashDuringCompressionLosesNothing(t *testing.T) {
	for name, held := range map[string]bool{"outage": false, "held stream": true} {
		t.Run(name, func(t *testing.T) {
			bubble(t, Options{MaxSize: 2 << 20}, func(t *testing.T, r *rig) {
				r.streamOf, r.payloadOf = doorEvery(3), paddedPayloadOf
				r.append(1000)
				if held {
					r.held[doorStream] = true
					r.deliverAll()
				}
				pass(saveDelay + time.Second)
				var crashes []string
				r.disk.set(faults{before: func() { crashes = append(crashes, r.disk.afterPowerCut(t, r.options.Dir)) }})
				pass(compressDelay)
				if r.disk.count("rename") < 2 {
					t.Fatalf("compressed %d segments", r.disk.count("rename"))
				}
				r.disk.set(faults{})

				for _, dir := range crashes {
					after := newRig(t, Options{Dir: dir})
					after.appended, after.received = r.appended, slices.Clone(r.received)
					after.streamOf, after.payloadOf = r.streamOf, r.payloadOf
					after.open()
					after.expectEachOnce(0)
					must(t, after.Close())
					if _, err := os.Stat(after.path(draftName)); err == nil {
						t.Fatal("the draft is left behind")
					}
				}
			})
		})
	}
}

func TestDiskFaultDuringCompressionLosesNothing(t *testing.T) {
	for name, fault := range map[string]faults{
		"full": {full: true}, "read-only": {readOnly: true}, "fsync": {failSync: true}, "unreadable": {badPage: 2},
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, Options{MaxSize: 2 << 20}, func(t *testing.T, r *rig) {
				r.payloadOf = paddedPayloadOf
				r.append(1000)
				pass(saveDelay + time.Second)
				size := r.segmentBytes()
				r.disk.set(fault)
				pass(time.Minute)
				if r.segmentBytes() != size || r.Stats().Bytes != size {
					t.Errorf("%d bytes became %d, with %+v", size, r.segmentBytes(), r.Stats())
				}
				r.disk.set(faults{})
				pass(time.Minute)
				if fault.badPage == 0 {
					r.expectLogged("cannot compress", 1)
					r.expectLogged("compresses its backlog again", 1)
				}
				r.kill()
				r.expect("", 0, 1000)
			})
		})
	}
}

func TestSlowCompressionHoldsUpNothing(t *testing.T) {
	bubble(t, Options{MaxSize: 1 << 20}, func(t *testing.T, r *rig) {
		slow := make(chan struct{})
		r.disk.set(faults{holdDraft: slow})
		r.append(500)
		pass(time.Minute)
		r.append(1)
		expectOutcome(t, r.Sync(), nil)
		r.expect("", 0, 501)
		pass(time.Minute) // the segment is deleted under the compressor
		close(slow)
		pass(time.Minute)
		if r.segmentBytes() != r.Stats().Bytes || r.disk.count("rename") > 0 {
			t.Errorf("%v are left, with %+v", r.segmentFiles(), r.Stats())
		}
	})
}

func TestDamageCostsOneBlock(t *testing.T) {
	const events = 2*maxBlockRecords + 10
	bubble(t, Options{}, func(t *testing.T, r *rig) {
		r.payloadOf = paddedPayloadOf
		r.append(events)
		r.restart()
		pass(2 * compressDelay)
		must(t, r.Close())
		data, err := os.ReadFile(r.path(segmentName(1)))
		must(t, err)

		for first, start := 0, fileHeader; first < events; first += maxBlockRecords {
			end := start + frameSize(data[start:])
			for _, pos := range []int{start, start + 1, start + 5, start + 9, start + 13, start + blockHeader, end - 1} {
				damaged(t, r, segmentName(1), flip(pos)).expect("corrupt", without(first, first+maxBlockRecords, events)...)
			}
			cut := damaged(t, r, segmentName(1), func(b []byte) []byte { return bytes.Clone(b[:end-1]) })
			cut.expect("corrupt", without(first, events, events)...)
			start = end
		}
	})
}
