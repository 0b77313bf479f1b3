package presence

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

// flood returns a function that moves a fake clock by step and reads the tag with a serial.
func flood(step time.Duration) (*Tracker, func(serial uint32)) {
	t := New(Options{Dedupe: time.Second, DepartAfter: time.Minute, Emit: func(*event.Event) {}})
	now := time.Now()
	t.Watch(true, now)
	e := &event.Event{Antenna: 1, Signal: event.Signal{Q: event.Number(9), I: event.Number(4)}}
	e.Tag = event.Tag{ID: testenv.Bytes("3074257BF7194E4000000000"), Technology: event.EPCGen2, PC: event.Hex{0x30, 0}}
	return t, func(serial uint32) {
		now = now.Add(step)
		e.Time, e.Count = event.At(now), 0
		binary.BigEndian.PutUint32(e.Tag.ID[8:], serial)
		t.Read(e)
		t.Due()
	}
}

// BenchmarkRead reads each tag ten times a window: in rounds that keep their order,
// and at random, which is the worst case for the CPU's caches.
func BenchmarkRead(b *testing.B) {
	for _, order := range []string{"rounds", "random"} {
		for _, tags := range []uint32{10_000, 100_000} {
			b.Run(fmt.Sprint(order, "/tags=", tags), func(b *testing.B) {
				_, read := flood(time.Second / time.Duration(10*tags))
				for serial := range tags {
					read(serial)
				}
				random := rand.New(rand.NewPCG(1, 2))
				b.ReportAllocs()
				for serial := uint32(0); b.Loop(); serial++ {
					if order == "random" {
						serial = random.Uint32()
					}
					read(serial % tags)
				}
			})
		}
	}
}

// BenchmarkMillionIDs reads a million new ids each round. The heap stays that of MaxTags tags.
func BenchmarkMillionIDs(b *testing.B) {
	t, read := flood(5 * time.Microsecond)
	var serial uint32
	for b.Loop() {
		for range 1_000_000 {
			read(serial)
			serial++
		}
	}
	var memory runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&memory)
	b.ReportMetric(float64(b.Elapsed())/float64(serial), "ns/read")
	b.ReportMetric(float64(memory.HeapAlloc)/(1<<20), "heap-MiB")
	b.ReportMetric(float64(t.Present()), "tags")
}
