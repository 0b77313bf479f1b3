package uplink

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/output"
)

func testBatcher(t *testing.T, size int, wait time.Duration) (*rig, *batcher) {
	r := newRig(t, Options{Batch: size, BatchWait: wait})
	r.batcher.room = func(*output.Route) int { return maxPacket }
	return r, r.batcher
}

func TestBatchWaitCountsFromTheOldestEvent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, b := testBatcher(t, 10, time.Second)
		want := time.Now().Add(time.Second)
		r.add(1, 1)
		time.Sleep(400 * time.Millisecond)
		r.add(1, 1)
		if early, due := take(b, time.Now()); early != nil || !due.Equal(want) {
			t.Fatalf("got %v, due at %v, want nothing until %v", early, due, want)
		}
		if got, _ := take(b, want); got == nil || string(got.payload) != `[{"id":0,"pad":""},{"id":1,"pad":""}]` {
			t.Errorf("got %+v", got)
		}
	})
}

func TestSpoolKeepsAllFromTheOldestUndeliveredEvent(t *testing.T) {
	r, b := testBatcher(t, 2, 0)
	r.add(4, 2)
	first, _ := take(b, time.Now())  // events 0 and 2
	second, _ := take(b, time.Now()) // 1 and 3
	for _, step := range []struct {
		batch *batch
		left  int
	}{{first, 3}, {second, 0}} {
		step.batch.markDelivered()
		b.commit()
		if n := int(r.spool.Stats().Events); n != step.left {
			t.Errorf("%d events are left, want %d", n, step.left)
		}
	}
}

func TestDeliveredEventsBehindAnUndeliveredOneLeaveTheSpoolAtARewind(t *testing.T) {
	r, b := testBatcher(t, 2, 0)
	r.add(4, 2)
	take(b, time.Now())              // events 0 and 2
	second, _ := take(b, time.Now()) // 1 and 3
	second.markDelivered()
	b.rewind()
	if n := r.spool.Stats().Events; n != 2 {
		t.Errorf("%d events are left for a limit to drop and count, want 2", n)
	}
	if again, _ := take(b, time.Now()); again == nil || string(again.payload) != `[{"id":0,"pad":""},{"id":2,"pad":""}]` {
		t.Errorf("got %+v, want the undelivered events again", again)
	}
}

func TestQuietTopicDoesNotWaitForTheWholeBacklog(t *testing.T) {
	const size = 10_000
	r, b := testBatcher(t, 10, time.Hour)
	r.addOne("ev/quiet", 0)
	for range maxSpan/size + 100 {
		r.addOne("ev/busy", size)
	}
	for read := 0; read <= maxSpan; {
		next, _ := take(b, time.Now())
		if next.stream.name == "ev/quiet" {
			return
		}
		read += next.events * size
	}
	t.Error("the quiet topic's event is still waiting")
}

func take(b *batcher, now time.Time) (*batch, time.Time) {
	next, due := b.peek(now, false)
	if next != nil {
		b.take()
	}
	return next, due
}
