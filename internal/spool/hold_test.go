package spool

import (
	"os"
	"slices"
	"testing"
	"testing/synctest"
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
		"release": func(r *rig) { r.Release(doorStream); r.Rewind() },
		"restart": (*rig).restart,
		"kill":    func(r *rig) { pass(saveDelay); r.kill() },
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, Options{}, func(t *testing.T, r *rig) {
				r.streamOf = doorEvery(2)
				r.append(10)
				sent := r.take(6)
				r.receive(sent[0])
				r.Hold(doorStream, sent[0].Seq)
				r.expectWaiting(9)
				r.deliver(sent[1], sent[3], sent[5])
				r.append(2000)
				r.deliverAll()
				r.expectWaiting(1004)

				resume(r)
				r.expectWaiting(1004)
				again := r.take(2)
				if again[0].Seq != sent[2].Seq || again[1].Seq != sent[4].Seq {
					t.Fatalf("the events %d and %d came first", eventOf(again[0]), eventOf(again[1]))
				}
				r.deliver(again...)
				r.expectEachOnce(0)
			})
		})
	}
}

func TestAckBetweenReleaseAndRewindPassesOverTheStream(t *testing.T) {
	bubble(t, Options{}, func(_ *testing.T, r *rig) {
		r.streamOf = doorEvery(2)
		r.append(4)
		r.Hold(doorStream, 0)
		sent := r.take(4)
		r.Release(doorStream)
		r.deliver(sent...)
		r.Rewind()
		r.expect("", 1, 2, 3, 4, 0, 1, 2, 3)
	})
}

func TestOldest(t *testing.T) {
	bubble(t, Options{}, func(t *testing.T, r *rig) {
		r.streamOf = doorEvery(1000)
		r.Hold(doorStream, 0)
		r.append(3000)
		r.deliverAll()
		oldest := func(after uint64, want int) Record {
			t.Helper()
			rec, ok := r.Oldest(doorStream, after)
			if !ok || eventOf(rec) != want {
				t.Fatalf("got %.8s, want %d", rec.Payload, want)
			}
			return rec
		}
		first := oldest(0, 0)
		second := oldest(first.Seq, 1000)
		r.disk.set(faults{})
		oldest(0, 0)
		if reads := r.disk.count("read"); reads > 0 {
			t.Errorf("asking again took %d reads of the disk", reads)
		}

		r.receive(first)
		r.Hold(doorStream, first.Seq)
		r.expectWaiting(2)
		r.SetAside(oldest(0, 1000), "refused")
		if _, ok := r.Oldest(doorStream, oldest(second.Seq, 2000).Seq); ok {
			t.Error("found a record after the last")
		}
		r.Release(doorStream)
		r.Rewind()
		r.Ack(r.take(1)[0].Seq) // the one that was set aside
		r.expectEachOnce(1)
	})
}

func TestHeldGapKeepsItsCountAndHoldsUpNothing(t *testing.T) {
	bubble(t, Options{MaxSize: smallSpool}, func(t *testing.T, r *rig) {
		r.Hold(gapStream, 0)
		for range 3 {
			r.append(1000)
			r.deliverAll()
			pass(time.Minute)
		}
		r.expectWaiting(2) // one gap event, and one that is owed
		if g, ok := r.Oldest(gapStream, 0); !ok || len(r.reported) > 0 || r.segmentBytes() > minSegment {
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
				r.Hold(doorStream, 0)
				for range 100 {
					r.append(10)
					r.deliverAll()
					pass(time.Second)
				}
				r.Release(doorStream)
				r.Rewind()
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
		r.Hold(doorStream, 0)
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
		r.Hold(doorStream, 0)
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
		r.Hold(doorStream, 0)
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

func TestLongRunOfSkippedRecords(t *testing.T) {
	bubble(t, Options{}, func(t *testing.T, r *rig) {
		r.Hold(tagStream, 0)
		r.append(maxSkips + 1)
		r.streamOf = doorEvery(1)
		r.append(1)
		r.Hold(doorStream, 0)
		if _, ok := r.Oldest(doorStream, 0); ok {
			t.Fatal("one call of Oldest searched them all")
		}
		r.Release(doorStream)
		r.Rewind()
		<-r.Ready()
		if taken := r.take(1); len(taken) > 0 {
			t.Fatal("one call of Next skipped them all")
		}
		<-r.Ready()
		r.deliver(r.take(1)...)
		synctest.Wait()
		r.expectWaiting(maxSkips + 1)
		if st := r.streams[tagStream]; cap(st.flight) > 0 || r.queue.size > 2*liveTail {
			t.Errorf("%d records are in flight, and %d bytes in the queue", len(st.flight), r.queue.size)
		}
	})
}
