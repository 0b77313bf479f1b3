package delivery

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/spool"
)

// A rig is a queue on a real spool. Its events are numbers from 1 up, and a gap event is its count with a minus.
type rig struct {
	*Queue
	t      *testing.T
	events int
}

func onFakeClock(t *testing.T, o Options, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		s, err := spool.Open(spool.Options{
			Dir: t.TempDir(), MaxSize: 1 << 30, SyncInterval: time.Hour,
			Gap: func(g event.Gap) (output.Stream, []byte) { return "events", fmt.Append(nil, -g.Count) },
		})
		if err != nil {
			t.Fatal(err)
		}
		defer s.Close()
		o.Route = func(output.Stream) output.Route { return output.PlainRoute("", true) }
		r := &rig{Queue: New(s, o), t: t}
		defer r.Pause()
		test(r)
	})
}

// add spools an event for each letter, which names its stream.
func (r *rig) add(streams string) {
	for _, name := range streams {
		r.events++
		r.spool.Append(output.Stream(name), fmt.Append(nil, r.events))
	}
}

// next wants a batch, or with "" none.
func (r *rig) next(want string) *Batch {
	r.t.Helper()
	b, _ := r.Next(time.Now(), math.MaxInt)
	if b == nil && want != "" || b != nil && string(b.Payload) != want {
		r.t.Fatalf("got %+v, want %s", b, want)
	}
	return b
}

func (r *rig) wantWaiting(want int64) {
	r.t.Helper()
	if got := r.spool.Stats().Events; got != want {
		r.t.Errorf("%d events wait, want %d", got, want)
	}
}

func TestBatchWaitCountsFromTheOldestEvent(t *testing.T) {
	onFakeClock(t, Options{Batch: 10, BatchWait: time.Second}, func(r *rig) {
		want := time.Now().Add(time.Second)
		r.add("a")
		time.Sleep(400 * time.Millisecond)
		r.add("a")
		if early, due := r.Next(time.Now(), math.MaxInt); early != nil || !due.Equal(want) {
			r.t.Fatalf("got %v, due at %v, want nothing until %v", early, due, want)
		}
		time.Sleep(600 * time.Millisecond)
		r.next("[1,2]")
	})
}

func TestAStreamLeavesTheSpoolInOrderAndApartFromOthers(t *testing.T) {
	onFakeClock(t, Options{Batch: 2}, func(r *rig) {
		r.add("ababaa")
		first, other, second := r.next("[1,3]"), r.next("[2,4]"), r.next("[5,6]")
		r.Done(second, Outcome{Result: Accepted})
		r.wantWaiting(6)
		r.Done(first, Outcome{Result: Interrupted})
		r.next("") // until nothing is in flight
		r.Done(other, Outcome{Result: Accepted})
		r.wantWaiting(4)
		r.next("[1,3]")
		r.next("[5,6]")
		r.next("")
	})
}

func TestQuietStreamDoesNotWaitForTheWholeBacklog(t *testing.T) {
	onFakeClock(t, Options{Batch: 10, BatchWait: time.Hour}, func(r *rig) {
		const size = 10_000
		r.add("q")
		for range maxSpan/size + 100 {
			r.spool.Append("busy", make([]byte, size))
		}
		for read := 0; read <= maxSpan; {
			b, _ := r.Next(time.Now(), math.MaxInt)
			if b.Stream == "q" {
				return
			}
			read += b.Events * size
			r.Done(b, Outcome{Result: Accepted})
		}
		r.t.Error("the quiet stream's event is still waiting")
	})
}

type outputFunc func(events []int) Outcome

func (f outputFunc) Send(_ context.Context, b *Batch) Outcome {
	time.Sleep(100 * time.Millisecond)
	var events []int
	if err := json.Unmarshal(b.Payload, &events); err != nil {
		return Outcome{Result: Refused, Err: err}
	}
	return f(events)
}

// run returns the events that were accepted in some time, each once.
func (r *rig) run(d time.Duration, decide outputFunc) (accepted []int) {
	ctx, cancel := context.WithTimeout(r.t.Context(), d)
	defer cancel()
	seen := map[int]bool{}
	Run(ctx, r.Queue, outputFunc(func(events []int) Outcome {
		o := decide(events)
		for _, e := range events {
			if o.Result == Accepted && !seen[e] {
				seen[e], accepted = true, append(accepted, e)
			}
		}
		return o
	}))
	return accepted
}

var errNo = errors.New("it says no")

func TestMergedStreamsKeepOneOrderAndFindTheSize(t *testing.T) {
	onFakeClock(t, Options{Batch: 1000, Merge: true}, func(r *rig) {
		r.add(strings.Repeat("abc", 2000))
		got := r.run(3*time.Second, func(events []int) Outcome {
			if len(events) > 400 {
				return Outcome{Result: Rejected, Err: errNo}
			}
			return Outcome{Result: Accepted}
		})
		if r.wantWaiting(0); len(got) != 6000 || !slices.IsSorted(got) {
			r.t.Errorf("%d events came, sorted: %t", len(got), slices.IsSorted(got))
		}
	})
}

func TestARefusalIsNamedAndRetryAfterIsKept(t *testing.T) {
	onFakeClock(t, Options{Batch: 10, Merge: true}, func(r *rig) {
		r.add("abab")
		tries := 0
		got := r.run(time.Hour, func([]int) Outcome {
			if tries++; tries == 3 && fmt.Sprint(r.Status().Held) != "[{ false holding events, because it says no}]" {
				r.t.Errorf("the status is %+v", r.Status())
			}
			if time.Now().Minute() < 30 {
				return Outcome{Result: Refused, Err: errNo, RetryAfter: 10 * time.Minute}
			}
			return Outcome{Result: Accepted}
		})
		if !slices.Equal(got, []int{1, 2, 3, 4}) || tries != 5 || r.Status().Held != nil {
			r.t.Errorf("got %v after %d tries", got, tries)
		}
	})
}

func TestAnEventIsSetAsideOnlyOnEvidenceAgainstIt(t *testing.T) {
	for _, c := range []struct {
		result  Result
		bad     []int
		want    []int
		waiting int64
	}{
		{Rejected, []int{2}, []int{-1, 1, 3, 4}, 0},
		{OverLimit, []int{4}, []int{-1, 1, 2, 3}, 0},
		{Rejected, []int{1, 2, 3, 4}, nil, 4},
		{Dropped, []int{2}, []int{1}, 3},
	} {
		for _, merge := range []bool{false, true} {
			onFakeClock(t, Options{Batch: 10, Merge: merge}, func(r *rig) {
				r.add("aaaa")
				got := r.run(time.Hour, func(events []int) Outcome {
					if slices.ContainsFunc(events, func(e int) bool { return slices.Contains(c.bad, e) }) {
						return Outcome{Result: c.result, Err: errNo}
					}
					return Outcome{Result: Accepted}
				})
				if r.wantWaiting(c.waiting); !slices.Equal(slices.Sorted(slices.Values(got)), c.want) {
					r.t.Errorf("%+v, merged %t: got %v", c, merge, got)
				}
			})
		}
	}
}

func TestPaceKeepsEverySecondWithinTheRate(t *testing.T) {
	for _, limit := range []int{1, 7, 100, 5000} {
		p, now := newPace(Options{MaxRate: limit}), time.Now()
		var sent []time.Time
		for len(sent) < 10*limit {
			if wait, _ := p.wait(false, now); wait > 0 {
				now = now.Add(wait + time.Millisecond) // timers are late
				continue
			}
			p.spend(1, 1, now)
			sent = append(sent, now)
		}
		for i := limit; i < len(sent); i++ {
			if span := sent[i].Sub(sent[i-limit]); span <= time.Second {
				t.Fatalf("%d publishes within %v", limit+1, span)
			}
		}
		if took := now.Sub(sent[0]); took > 11*time.Second {
			t.Errorf("at %d a second, ten seconds' worth took %v", limit, took)
		}
	}
}
