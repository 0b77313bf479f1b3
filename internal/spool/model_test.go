package spool

import (
	"encoding/json"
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

// A model plays a consumer that holds and releases streams, and remembers what it was given.
type model struct {
	*rig
	t      *rapid.T
	flying []Record
	last   map[output.Stream]Seq     // that was taken since the last new connection
	own    map[output.Stream]*Reader // of held streams
	stamps map[int]int64             // by event

	clockJumped bool // too far for the stamps to stay apart
}

func (m *model) some(most int) int { return rapid.IntRange(0, most).Draw(m.t, "n") }

func (m *model) someStream() output.Stream {
	return rapid.SampledFrom(modelStreams).Draw(m.t, "stream")
}

func (m *model) take() { m.send(m.rig.take(m.some(600))) }

func (m *model) send(records []Record) {
	for _, rec := range records {
		if !rec.Seq.After(m.last[rec.Stream]) {
			m.t.Fatalf("in %s, %v came after %v", rec.Stream, rec.Seq, m.last[rec.Stream])
		}
		m.noteStamp(rec)
		m.flying, m.last[rec.Stream] = append(m.flying, rec), rec.Seq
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
	name, left, last := m.someStream(), m.some(len(m.flying)), Seq{}
	m.flying = slices.DeleteFunc(m.flying, func(rec Record) bool {
		if left == 0 || rec.Stream != name {
			return false
		}
		m.receive(rec)
		left, last = left-1, rec.Seq
		return true
	})
	m.Ack(name, last)
}

func (m *model) reject() {
	if len(m.flying) > 0 && !m.flying[0].Gap {
		m.SetAside(m.flying[0], "refused")
		m.flying = m.flying[1:]
	}
}

// hold has the broker refuse what is on its way of one stream.
func (m *model) hold() {
	name := m.someStream()
	m.flying = slices.DeleteFunc(m.flying, func(rec Record) bool { return rec.Stream == name })
	m.held[name], m.last[name] = true, Seq{}
	if m.own[name] != nil {
		m.own[name].Close()
	}
	m.own[name] = m.ReadStream(name)
}

// catchUp sends some of a held stream.
func (m *model) catchUp() {
	if own := m.own[m.someStream()]; own != nil {
		m.send(takeFrom(own, m.some(300), nil))
	}
}

func (m *model) reconnect() {
	for _, own := range m.own {
		own.Close()
	}
	m.flying, m.last, m.own = nil, map[output.Stream]Seq{}, map[output.Stream]*Reader{}
	clear(m.held)
	m.rewind()
}

// checkCount compares Stats with the events that are neither received nor dropped.
func (m *model) checkCount() {
	pass(0)
	c := m.store.ledger.position()
	settled := int64(len(m.received) + m.lost())
	for _, l := range c.Losses {
		settled += l.Count
	}
	for _, g := range c.Gaps {
		var e gapEvent
		must(m.t, json.Unmarshal(g.Payload, &e))
		settled += int64(e.Count)
	}
	if waiting := int64(m.store.queue.positions().next-c.Passed) + c.Extra; waiting != int64(m.appended)-settled {
		m.t.Fatalf("%d events wait, with %d appended and %d settled: %+v", waiting, m.appended, settled, c)
	}
}

func (m *model) checkEnd() {
	m.deliver(m.flying...)
	m.reconnect()
	m.deliver(m.rig.take(1)...) // which confirms what was dropped on its way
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
			m := &model{rig: r, t: t, stamps: map[int]int64{}}
			m.reconnect()
			t.Repeat(map[string]func(*rapid.T){
				"":          func(*rapid.T) { m.checkCount() },
				"append":    func(*rapid.T) { r.append(m.some(600)) },
				"take":      func(*rapid.T) { m.take() },
				"ack":       func(*rapid.T) { m.ack() },
				"ackOne":    func(*rapid.T) { m.ackStream() },
				"reject":    func(*rapid.T) { m.reject() },
				"hold":      func(*rapid.T) { m.hold() },
				"catchUp":   func(*rapid.T) { m.catchUp() },
				"reconnect": func(*rapid.T) { m.reconnect() },
				"wait":      func(*rapid.T) { pass(time.Duration(m.some(15)) * time.Second) },
				"disk": func(t *rapid.T) {
					choice := []faults{{}, {full: true}, {readOnly: true}, {wallStep: year}, {wallStep: -time.Minute}}
					r.disk.set(rapid.SampledFrom(choice).Draw(t, "fault"))
					m.clockJumped = m.clockJumped || r.disk.get().wallStep == year
				},
				"restart": func(*rapid.T) {
					r.disk.set(faults{full: r.disk.get().full}) // the cursor must be writable
					r.Close()
					r.open()
					m.reconnect()
				},
				"kill": func(*rapid.T) {
					r.disk.set(faults{})
					pass(saveDelay) // or acknowledged events would come again
					r.kill()
					m.reconnect()
				},
			})
			m.checkEnd()
		})
	})
}
