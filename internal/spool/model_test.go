package spool

import (
	"errors"
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/rfid-agent/rfid-agent/internal/output"
)

var modelStreams = []output.Stream{tagStream, doorStream, "dock/events", gapStream}

// modelStreamOf gives two busy streams and a sparse one.
func modelStreamOf(event int) output.Stream {
	if event%97 == 0 {
		return modelStreams[2]
	}
	return modelStreams[event%2]
}

// A model plays a consumer that holds and releases streams, and remembers what it was handed.
type model struct {
	*rig
	t      *rapid.T
	flying []Record
	held   map[output.Stream]bool
	stamps map[int]int64 // by event

	clockJumped bool // too far for the stamps to stay apart
}

func (m *model) some(most int) int { return rapid.IntRange(0, most).Draw(m.t, "n") }

func (m *model) someStream() output.Stream {
	return rapid.SampledFrom(modelStreams).Draw(m.t, "stream")
}

func (m *model) take() {
	for _, rec := range m.rig.take(m.some(600)) {
		if n := len(m.flying); m.held[rec.Stream] || n > 0 && rec.Seq <= m.flying[n-1].Seq {
			m.t.Fatalf("got Seq %d of %s, with %v held and %d in flight", rec.Seq, rec.Stream, m.held, n)
		}
		m.noteStamp(rec)
		m.flying = append(m.flying, rec)
	}
}

func (m *model) noteStamp(rec Record) {
	if rec.Stream == gapStream {
		return
	}
	if was, seen := m.stamps[eventOf(rec)]; seen && was != rec.Stamp {
		m.t.Fatalf("the stamp of event %d went from %d to %d", eventOf(rec), was, rec.Stamp)
	}
	m.stamps[eventOf(rec)] = rec.Stamp
}

func (m *model) ack() {
	n := m.some(len(m.flying))
	m.deliver(m.flying[:n]...)
	m.flying = m.flying[n:]
}

// ackStream has the broker take some of a stream's records, ahead of the other streams.
func (m *model) ackStream() {
	name, left, last := m.someStream(), m.some(len(m.flying)), uint64(0)
	m.flying = slices.DeleteFunc(m.flying, func(rec Record) bool {
		if left == 0 || rec.Stream != name || name == gapStream {
			return false
		}
		m.receive(rec)
		left, last = left-1, rec.Seq
		return true
	})
	m.AckStream(name, last)
}

func (m *model) reject() {
	if len(m.flying) > 0 {
		m.SetAside(m.flying[0], "refused")
		m.Ack(m.flying[0].Seq)
		m.flying = m.flying[1:]
	}
}

// hold has the broker take some of a stream's records, ahead of the other streams, and refuse the rest.
func (m *model) hold() {
	name, taken, after := m.someStream(), m.some(len(m.flying)), uint64(0)
	for _, rec := range m.flying[:taken] {
		if rec.Stream == name {
			m.receive(rec)
			after = rec.Seq
		}
	}
	m.flying = slices.DeleteFunc(m.flying, func(rec Record) bool { return rec.Stream == name })
	m.Hold(name, after)
	m.held[name] = true
}

func (m *model) tryOldest() {
	name := m.someStream()
	for range m.some(3) {
		rec, ok := m.Oldest(name, 0)
		if !ok {
			return
		}
		m.noteStamp(rec)
		if later, ok := m.Oldest(name, rec.Seq); ok && (later.Seq <= rec.Seq || later.Stream != name) {
			m.t.Fatalf("after Seq %d of %s came %d of %s", rec.Seq, name, later.Seq, later.Stream)
		}
		pass(time.Duration(m.some(1)) * 10 * time.Second)
		if m.some(3) > 0 {
			m.receive(rec)
			m.Hold(name, rec.Seq)
		}
	}
}

func (m *model) release(names ...output.Stream) {
	for _, name := range names {
		m.Release(name)
		delete(m.held, name)
	}
	m.Rewind()
	m.flying = nil
}

func (m *model) reopened() {
	m.flying = nil
	clear(m.held)
}

// checkCount compares Stats with the events that are neither received nor dropped.
func (m *model) checkCount() {
	pass(0)
	m.mu.Lock()
	defer m.mu.Unlock()
	c := m.snapshot()
	settled := int64(len(m.received) + m.lost())
	for _, l := range c.Losses {
		settled += l.Count
	}
	for _, g := range c.Gaps {
		settled += g.Loss.Count
	}
	if m.waiting != int64(m.appended)-settled {
		m.t.Fatalf("%d events wait, with %d appended and %d settled: %+v", m.waiting, m.appended, settled, c)
	}
}

func (m *model) checkEnd() {
	m.deliver(m.flying...)
	m.release(modelStreams...)
	pass(maxGapRetry)
	m.drain()
	last := map[output.Stream]int{}
	for _, i := range m.received {
		if was, seen := last[m.streamOf(i)]; seen && i <= was {
			m.t.Fatalf("received the events %v", runs(m.received))
		}
		last[m.streamOf(i)] = i
	}
	used := map[string]bool{}
	for i, stamp := range m.stamps {
		reader, _ := m.streamOf(i).Split()
		key := fmt.Sprint(reader, stamp)
		if used[key] && !m.clockJumped {
			m.t.Fatalf("two events of %s have the stamp %d", reader, stamp)
		}
		used[key] = true
	}
	if len(m.received)+m.lost() != m.appended {
		m.t.Fatalf("of %d events, received %v, and the gaps %+v", m.appended, runs(m.received), m.reported)
	}
	if slices.ContainsFunc(m.reported, func(g gapEvent) bool { return g.Reason == "corrupt" }) {
		m.t.Fatalf("nothing was damaged, but got %+v", m.reported)
	}
}

// Whatever happens, each event is delivered once and in its stream's order, or is counted by exactly one gap.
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
			r.streamOf = modelStreamOf
			if rapid.Bool().Draw(t, "compressible") {
				r.payloadOf = paddedPayloadOf
			}
			r.open()
			m := &model{rig: r, t: t, held: map[output.Stream]bool{}, stamps: map[int]int64{}}
			t.Repeat(map[string]func(*rapid.T){
				"":        func(*rapid.T) { m.checkCount() },
				"append":  func(*rapid.T) { r.append(m.some(600)) },
				"take":    func(*rapid.T) { m.take() },
				"ack":     func(*rapid.T) { m.ack() },
				"ackOne":  func(*rapid.T) { m.ackStream() },
				"reject":  func(*rapid.T) { m.reject() },
				"hold":    func(*rapid.T) { m.hold() },
				"oldest":  func(*rapid.T) { m.tryOldest() },
				"release": func(*rapid.T) { m.release(m.someStream()) },
				"rewind":  func(*rapid.T) { m.release() },
				"wait":    func(*rapid.T) { pass(time.Duration(m.some(15)) * time.Second) },
				"disk": func(t *rapid.T) {
					choice := []faults{{}, {full: true}, {readOnly: true}, {wallStep: year}, {wallStep: -time.Minute}}
					r.disk.set(rapid.SampledFrom(choice).Draw(t, "fault"))
					m.clockJumped = m.clockJumped || r.disk.get().wallStep == year
				},
				"restart": func(*rapid.T) {
					r.disk.set(faults{full: r.disk.get().full}) // the cursor must be writable
					r.Close()
					r.open()
					m.reopened()
				},
				"kill": func(*rapid.T) {
					r.disk.set(faults{})
					pass(saveDelay) // or acknowledged events would come again
					r.kill()
					m.reopened()
				},
			})
			m.checkEnd()
		})
	})
}
