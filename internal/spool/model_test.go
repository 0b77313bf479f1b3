package spool

import (
	"errors"
	"flag"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// Whatever happens, each event is delivered once and in order, or is counted by exactly one gap.
// To search further, pass -rapid.seed and -rapid.checks.
func TestEveryEventIsDeliveredOrCounted(t *testing.T) {
	if flag.Lookup("rapid.seed").Value.String() == "0" {
		must(t, errors.Join(flag.Set("rapid.seed", "1"), flag.Set("rapid.checks", "40")))
	}
	rapid.Check(t, func(t *rapid.T) {
		rapid.SyncTest(t, func(t *rapid.T) {
			r := newRig(t, Options{
				MaxSize: rapid.SampledFrom([]int64{1, 20 << 10, 100 << 10, 2 << 20}).Draw(t, "MaxSize"),
				MaxAge:  rapid.SampledFrom([]time.Duration{0, 20 * time.Second}).Draw(t, "MaxAge"),
			})
			r.open()
			var flying []Record
			some := func(most int) int { return rapid.IntRange(0, most).Draw(t, "n") }
			t.Repeat(map[string]func(*rapid.T){
				"append": func(*rapid.T) { r.append(some(600)) },
				"take": func(t *rapid.T) {
					flying = append(flying, r.take(some(600))...)
					for i := 1; i < len(flying); i++ {
						if flying[i].Seq <= flying[i-1].Seq {
							t.Fatalf("Seq %d follows %d", flying[i].Seq, flying[i-1].Seq)
						}
					}
				},
				"ack": func(*rapid.T) {
					n := some(len(flying))
					r.deliver(flying[:n]...)
					flying = flying[n:]
				},
				"reject": func(*rapid.T) {
					if len(flying) > 0 && flying[0].Stream != gapTopic {
						r.SetAside(flying[0], "refused")
						r.Ack(flying[0].Seq)
						flying = flying[1:]
					}
				},
				"rewind": func(*rapid.T) { r.Rewind(); flying = nil },
				"wait":   func(*rapid.T) { pass(time.Duration(some(15)) * time.Second) },
				"disk": func(t *rapid.T) {
					r.disk.set(rapid.SampledFrom([]faults{{}, {full: true}, {readOnly: true}, {wallStep: year}}).Draw(t, "fault"))
				},
				"restart": func(*rapid.T) {
					r.disk.set(faults{full: r.disk.get().full}) // the cursor must be writable
					r.Close()
					r.open()
					flying = nil
				},
				"kill": func(*rapid.T) {
					r.disk.set(faults{})
					pass(saveDelay) // or acknowledged events would come again
					r.kill()
					flying = nil
				},
			})
			r.deliver(flying...)
			r.drain()
			if !slices.IsSorted(r.received) || len(slices.Compact(slices.Clone(r.received))) != len(r.received) {
				t.Fatalf("received the events %v", runs(r.received))
			}
			if len(r.received)+r.lost() != r.appended || len(r.reported) != r.gapsMade {
				t.Fatalf("of %d events, received %v, and of %d gaps %+v", r.appended, runs(r.received), r.gapsMade, r.reported)
			}
			if slices.ContainsFunc(r.reported, func(g gapEvent) bool { return g.Reason == "corrupt" }) {
				t.Fatalf("nothing was damaged, but got %+v", r.reported)
			}
		})
	})
}
