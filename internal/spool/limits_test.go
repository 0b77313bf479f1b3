package spool

import (
	"bytes"
	"runtime"
	"testing"
	"testing/synctest"
	"time"
)

const smallSpool = 64 << 10

func TestFullSpoolDropsOldestWithOneExactGap(t *testing.T) {
	bubble(t, Options{MaxSize: smallSpool}, func(t *testing.T, r *rig) {
		var times []time.Time
		for i := range 2000 {
			times = append(times, time.Now())
			r.append(1)
			if size := r.segmentBytes(); size > smallSpool {
				t.Fatalf("the segments take %d bytes", size)
			}
			if i%700 == 699 {
				r.kill()
			}
		}
		r.drain()
		lost := r.lost()
		r.expect("max_size", lost, 2000)
		if kept := 2000 - lost; kept*recordBytes < smallSpool*3/4 {
			t.Errorf("kept only %d events", kept)
		}
		if g := r.reported[0]; r.gapsMade != 1 || !g.First.Equal(times[0]) || !g.Last.Equal(times[lost-1]) {
			t.Errorf("got %+v, want one gap from %v to %v", r.reported, times[0], times[lost-1])
		}
	})
}

func TestCountIsExactWhereverACrashFalls(t *testing.T) {
	bubble(t, Options{MaxSize: 16 << 10}, func(t *testing.T, r *rig) {
		var crashes []string
		r.disk.set(faults{before: func() { crashes = append(crashes, copyDir(t, r.options.Dir)) }})
		for range 10 {
			r.append(9)
		}
		r.disk.set(faults{})

		lost := 0
		for _, dir := range crashes {
			after := newRig(t, Options{Dir: dir})
			after.open()
			after.drain()
			must(t, after.Close())
			if lost = after.lost(); len(after.received) > 0 {
				after.appended = lost + len(after.received)
				after.expect("max_size", lost, after.appended)
			}
		}
		if lost == 0 {
			t.Error("the spool never overflowed")
		}
	})
}

func TestGapOutlivesOverflowAndCrashUnchanged(t *testing.T) {
	bubble(t, Options{MaxSize: smallSpool}, func(t *testing.T, r *rig) {
		r.append(1000)
		r.take(1)
		synctest.Wait()
		first := r.take(1)[0]
		for range 5 { // connections that never get an acknowledgement
			r.append(1000)
			r.kill()
			if again := r.take(10)[0]; first.Stream != gapStream || !bytes.Equal(again.Payload, first.Payload) {
				t.Fatalf("got %s, want %s", again.Payload, first.Payload)
			}
			pass(time.Minute)
			r.rewind()
		}
		r.drain()
		r.expect("max_size", r.lost(), 6000)
		if r.gapsMade != 2 {
			t.Errorf("made %d gaps", r.gapsMade)
		}
	})
}

func TestRecordsDroppedInFlightAreLostOnlyIfUnacknowledged(t *testing.T) {
	for name, end := range map[string]func(*rig){
		"rewind":  func(r *rig) { r.rewind() },
		"restart": (*rig).restart,
		"kill":    func(r *rig) { pass(saveDelay); r.kill() },
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, Options{MaxSize: smallSpool}, func(_ *testing.T, r *rig) {
				r.append(20)
				flying := r.take(20)
				r.append(1000)
				pass(time.Minute)
				r.deliver(flying[:15]...)
				end(r)
				r.drain()
				r.expect("max_size", 0, 15, 15+r.lost(), 1020)
			})
		})
	}
}

func TestMaxAge(t *testing.T) {
	bubble(t, Options{MaxAge: time.Hour}, func(t *testing.T, r *rig) {
		r.append(10)
		pass(40 * time.Minute)
		r.append(10)
		r.restart() // the age carries over
		pass(20*time.Minute + time.Second)
		r.expect("max_age", 10, 20)

		r.append(1000)
		pass(2 * time.Hour)
		if left := r.segmentBytes(); left != 0 || r.Stats().Dropped["max_age"] != 1010 {
			t.Errorf("without a consumer, %d bytes are left, with %+v", left, r.Stats())
		}
		r.expect("max_age", 10, 20)
	})
}

func TestWallClockStepsExpireNothing(t *testing.T) {
	bubble(t, Options{MaxAge: time.Hour}, func(t *testing.T, r *rig) {
		for _, step := range []time.Duration{10 * year, -25 * year, 40 * year, 0} {
			r.append(5)
			r.disk.set(faults{wallStep: step})
			r.append(5)
			pass(10 * time.Minute)
			r.kill()
		}
		must(t, r.Close())
		pass(10 * year) // switched off
		r.open()
		r.expect("", 0, 40)

		r.append(5) // and a step back keeps nothing for ever
		r.disk.set(faults{wallStep: -10 * year})
		pass(time.Hour)
		r.expect("max_age", 0, 40)
	})
}

func TestBurstOnOneCoreGivesTheWriterATurn(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	bubble(t, Options{}, func(t *testing.T, r *rig) {
		synctest.Wait()
		r.disk.set(faults{})
		payload := make([]byte, maxChunk/2)
		for range queueLimit / maxChunk * 3 / 4 {
			r.Append(tagStream, payload)
		}
		if r.disk.count("open") == 0 {
			t.Error("the queue is nearly full, and the writer has not begun")
		}
	})
}
