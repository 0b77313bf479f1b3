package spool

import (
	"os"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/output"
)

// doorEvery puts every nth event, from the first on, in the door's stream.
func doorEvery(n int) func(int) output.Stream {
	return func(event int) output.Stream {
		if event%n == 0 {
			return doorStream
		}
		return tagStream
	}
}

// deliverAll delivers all that Next will give now.
func (r *rig) deliverAll() {
	r.t.Helper()
	for {
		r.deliver(r.take(1 << 30)...)
		select {
		case <-r.Ready():
		default:
			return
		}
	}
}

func (r *rig) expectWaiting(events int) {
	r.t.Helper()
	if stats := r.Stats(); stats.Events != int64(events) {
		r.t.Fatalf("got %+v, want %d events", stats, events)
	}
}

// expectEachOnce drains the spool. The gaps must count just the given number of events, and the rest have come once.
func (r *rig) expectEachOnce(lost int) {
	r.t.Helper()
	r.drain()
	distinct := len(slices.Compact(slices.Sorted(slices.Values(r.received))))
	if distinct != len(r.received) || distinct != r.appended-lost || r.lost() != lost {
		r.t.Fatalf("of %d events, got %d (%d distinct) and the gaps %+v, want %d lost",
			r.appended, len(r.received), distinct, r.reported, lost)
	}
}

func TestHeldStreamWaitsWhileOthersFlow(t *testing.T) {
	for name, resume := range map[string]func(*rig){
		"release": func(r *rig) { r.release(doorStream) },
		"restart": (*rig).restart,
		"kill":    func(r *rig) { pass(saveDelay); r.kill() },
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, Options{}, func(t *testing.T, r *rig) {
				r.streamOf = doorEvery(2)
				r.append(10)
				sent := r.take(6)
				r.deliver(sent[0])
				r.held[doorStream] = true
				r.expectWaiting(9)
				r.deliver(sent[1], sent[3], sent[5])
				r.append(2000)
				r.deliverAll()
				r.expectWaiting(1004)

				resume(r)
				r.expectWaiting(1004)
				again := r.take(2)
				if eventOf(again[0]) != 2 || eventOf(again[1]) != 4 {
					t.Fatalf("the events %d and %d came first", eventOf(again[0]), eventOf(again[1]))
				}
				r.deliver(again...)
				r.expectEachOnce(0)
			})
		})
	}
}

func TestAStreamCatchesUpThroughItsOwnReader(t *testing.T) {
	bubble(t, Options{}, func(t *testing.T, r *rig) {
		r.streamOf = doorEvery(1000)
		r.held[doorStream] = true
		r.append(3000)
		r.deliverAll()

		door := r.ReadStream(doorStream)
		defer door.Close()
		held := takeFrom(door, 10, nil)
		if len(held) != 3 || !door.AtEnd() || !held[1].Seq.After(held[0].Seq) || !held[0].Seq.After(Seq{}) {
			t.Fatalf("got %v", held)
		}
		if again := takeFrom(r.Read(), 10, nil); !reflect.DeepEqual(again, held) {
			t.Fatalf("another reader gave %v", again)
		}
		r.SetAside(held[0], "refused")
		r.receive(held[1])
		r.deliver(held[2]) // one Ack for the two
		r.Ack(doorStream, held[1].Seq)
		r.expectWaiting(1) // the gap event
		r.expectEachOnce(1)
	})
}

func TestAReaderStartsAtItsOwnOldestRecord(t *testing.T) {
	bubble(t, Options{}, func(t *testing.T, r *rig) {
		r.streamOf = func(i int) output.Stream { return doorEvery(9000)(i + 1) }
		r.held[tagStream] = true
		r.append(9000)
		r.take(1)
		r.disk.set(faults{})
		for _, reader := range []*Reader{r.Read(tagStream), r.ReadStream(doorStream)} {
			if got := takeFrom(reader, 2, nil); len(got) != 1 || eventOf(got[0]) != 8999 || r.disk.count("read") > 0 {
				t.Errorf("got %v after %d reads of the disk", got, r.disk.count("read"))
			}
		}
	})
}

// The main reader has given the dropped events, but they were not sent. The Ack of a later one must not pass for theirs.
func TestEventsDroppedAheadOfAStreamsReaderAreCounted(t *testing.T) {
	bubble(t, Options{MaxAge: time.Minute}, func(_ *testing.T, r *rig) {
		r.held[tagStream] = true
		r.append(10)
		pass(50 * time.Second)
		r.append(1)
		r.deliverAll()
		own := r.ReadStream(tagStream)
		flying := takeFrom(own, 3, nil)
		pass(20 * time.Second)
		r.receive(flying[0])
		r.receive(flying[1])
		r.receive(flying[2])
		r.deliver(takeFrom(own, 1, nil)...)
		r.expect("max_age", 0, 3, 10, 11)
	})
}

func TestHeldGapKeepsItsCountAndHoldsUpNothing(t *testing.T) {
	bubble(t, Options{MaxSize: smallSpool}, func(t *testing.T, r *rig) {
		r.held[gapStream] = true
		for range 3 {
			r.append(1000)
			r.deliverAll()
			pass(time.Minute)
		}
		r.expectWaiting(2) // one gap event, and one that is owed
		if g, ok := r.ReadStream(gapStream).Next(); !ok || !g.Gap || len(r.reported) > 0 || r.segmentBytes() > minSegment {
			t.Fatalf("the oldest is %+v, with %d bytes on disk and the gaps %+v", g, r.segmentBytes(), r.reported)
		}
		lost := int(r.Stats().Dropped["max_size"])
		r.restart()
		r.expectEachOnce(lost)
	})
}

func TestLimitsCountOnlyTheHeldEvents(t *testing.T) {
	for why, o := range map[string]Options{"max_size": {MaxSize: smallSpool}, "max_age": {MaxAge: time.Minute}} {
		t.Run(why, func(t *testing.T) {
			bubble(t, o, func(t *testing.T, r *rig) {
				r.streamOf = doorEvery(2)
				r.held[doorStream] = true
				for range 100 {
					r.append(10)
					r.deliverAll()
					pass(time.Second)
				}
				r.release(doorStream)
				r.drain()
				lost := int(r.Stats().Dropped[why])
				r.expectEachOnce(lost)
				if lost == 0 || slices.Contains(r.received, 2*lost-2) || !slices.Contains(r.received, 2*lost) {
					t.Errorf("the %d lost events are not the oldest of the held stream", lost)
				}
			})
		})
	}
}

func TestDeliveredEventsDoNotPushHeldOnesOut(t *testing.T) {
	bubble(t, Options{MaxSize: 256 << 10}, func(t *testing.T, r *rig) {
		r.streamOf = doorEvery(500)
		r.held[doorStream] = true
		for range 100 { // six times MaxSize
			r.append(50)
			r.deliverAll()
			pass(time.Second)
		}
		pass(time.Minute)
		if files := len(r.segmentFiles()); files > 11 {
			t.Errorf("10 events take %d files", files)
		}
		r.kill()
		r.expectWaiting(10)
		r.expectEachOnce(0)
	})
}

func TestHeldEventIsNotSafeUntilItIsFsynced(t *testing.T) {
	bubble(t, Options{}, func(t *testing.T, r *rig) {
		r.disk.set(faults{full: true})
		r.streamOf = doorEvery(10000)
		r.held[doorStream] = true
		r.append(1)
		safe := r.Sync()
		for range 8 { // more than the memory queue takes
			r.append(5000)
			r.deliverAll()
			pass(retryDelay)
		}
		r.expectWaiting(5)
		expectOutcome(t, safe, errPending)
		r.disk.set(faults{})
		pass(retryDelay)
		expectOutcome(t, safe, nil)
		r.kill()
		r.expectEachOnce(0)
	})
}

func TestDamageBehindAHoldCountsOnlyWaitingEvents(t *testing.T) {
	bubble(t, Options{}, func(t *testing.T, r *rig) {
		r.streamOf = doorEvery(2)
		r.held[doorStream] = true
		r.append(10)
		r.deliverAll()
		must(t, r.Close())
		data, err := os.ReadFile(r.path(segmentName(1)))
		must(t, err)
		clear(data[fileHeader+3*recordBytes : fileHeader+8*recordBytes]) // two held events, and three delivered ones
		must(t, os.WriteFile(r.path(segmentName(1)), data, 0o600))
		r.open()
		r.expectEachOnce(2)
	})
}

func TestDamageBehindAnotherReaderIsCounted(t *testing.T) {
	bubble(t, Options{MaxSize: 4 << 20}, func(t *testing.T, r *rig) {
		r.take(1)
		r.append(3000)
		takeFrom(r.ReadStream(doorStream), 1, nil) // which passes them all
		must(t, os.Remove(r.segmentFiles()[1]))
		r.drain()
		if r.expectEachOnce(r.lost()); r.lost() == 0 {
			t.Error("nothing was missed")
		}
	})
}

func TestLongRunOfSkippedRecords(t *testing.T) {
	bubble(t, Options{}, func(t *testing.T, r *rig) {
		r.append(maxSkips + 1)
		r.streamOf = doorEvery(1)
		r.append(1)
		r.reader = r.ReadStream(doorStream)
		<-r.Ready()
		if taken := r.take(1); len(taken) > 0 || r.reader.AtEnd() {
			t.Fatal("one call of Next skipped them all")
		}
		<-r.Ready()
		r.deliver(r.take(1)...)
		r.expectWaiting(maxSkips + 1)
		if size := r.store.queue.size; size > 2*liveTail {
			t.Errorf("%d bytes are in the queue", size)
		}
	})
}

// An earlier release could acknowledge a stream beyond the point that all had passed.
func TestCursorWithAStreamAhead(t *testing.T) {
	bubble(t, Options{}, func(t *testing.T, r *rig) {
		r.streamOf = doorEvery(2)
		r.append(10)
		must(t, r.Close())
		saved := `{"first":2,"passed":2,"end":11,"streams":{"door/tags":8},"extra":-3,"closed":true}`
		must(t, os.WriteFile(r.path(cursorNames[0]), appendRecord(newFileHeader(version), "", record{n: 1, payload: []byte(saved)}), 0o600))
		r.open()
		r.expectWaiting(6)
		r.received = []int{0, 2, 4, 6}
		r.expectEachOnce(0)
	})
}
