package spool

import (
	"slices"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/output"
)

func stampsOf(records []Record) (stamps []int64) {
	for _, rec := range records {
		stamps = append(stamps, rec.Stamp)
	}
	return stamps
}

func expectRising(t *testing.T, stamps []int64) {
	t.Helper()
	for i := 1; i < len(stamps); i++ {
		if stamps[i] <= stamps[i-1] {
			t.Fatalf("stamp number %d is %d, after %d", i, stamps[i], stamps[i-1])
		}
	}
}

func TestStampsAreTheTimeMovedOnForEachReader(t *testing.T) {
	bubble(t, Options{}, func(t *testing.T, r *rig) {
		start := time.Now().UnixMilli()
		for _, name := range []output.Stream{"dock/tags", "door/tags", "dock/presence", "location", "dock/tags"} {
			r.Append(name, nil)
		}
		taken := r.take(5)
		r.Append(tagStream, make([]byte, maxRecord)) // a gap event could overtake those
		taken = append(taken, r.take(1)...)          // it is made once a reader asks
		pass(time.Second)
		r.Append(tagStream, nil)
		want := []int64{start, start, start + 1, start, start + 2, start + 1, start + 1000}
		if got := stampsOf(append(taken, r.take(2)...)); !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	})
}

func TestStampsStayAndNeverCollide(t *testing.T) {
	for name, reopen := range map[string]func(*rig){"restart": (*rig).restart, "kill": (*rig).kill} {
		t.Run(name, func(t *testing.T) {
			bubble(t, Options{MaxSize: 1 << 19}, func(t *testing.T, r *rig) {
				r.payloadOf = func(int) []byte { return nil }
				var all []int64
				for _, step := range []time.Duration{0, 0, -time.Second, -time.Hour} {
					r.disk.set(faults{wallStep: step})
					r.streamOf = doorEvery(1)
					r.append(3000) // which takes the door's stamps 3 s ahead of the clock
					r.streamOf = func(int) output.Stream { return tagStream }
					r.append(1000) // so that the last segment has none of them
					before := r.take(4000)
					reopen(r)
					pass(-step / 100) // long enough, in the last round, for compression
					after := r.take(4000)
					if !slices.Equal(stampsOf(after), stampsOf(before)) {
						t.Fatal("the stamps changed")
					}
					all = append(all, stampsOf(after[:3000])...)
					r.Ack(doorStream, after[2999].Seq)
					r.Ack(tagStream, after[3999].Seq)
					r.restart() // with an empty spool
				}
				expectRising(t, all)
			})
		})
	}
}

func TestStampsOfUnwrittenEventsAreNotUsedAgain(t *testing.T) {
	bubble(t, Options{}, func(t *testing.T, r *rig) {
		r.append(1)
		r.disk.set(faults{readOnly: true})
		r.append(400)
		published := r.take(401)
		r.kill()
		r.append(1)
		expectRising(t, stampsOf(append(published, r.take(2)[1])))
	})
}

func TestStampsFollowALargeStepBack(t *testing.T) {
	bubble(t, Options{}, func(t *testing.T, r *rig) {
		r.disk.set(faults{wallStep: 10 * year})
		r.append(1)
		r.disk.set(faults{})
		for range 2 {
			pass(time.Minute)
			r.append(1)
			r.kill()
		}
		for _, rec := range r.take(3) {
			if rec.Stamp != rec.At.UnixMilli() {
				t.Errorf("an event of %v has the stamp %v", rec.At, time.UnixMilli(rec.Stamp))
			}
		}
	})
}
