package presence

import (
	"bytes"
	"math"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

// newVisit is the gap between two stored reads, by the reader's clock, past which they are not folded into one.
const newVisit = 5 * time.Second

// sample is a compact copy of a window's last read, with the sum of the reads that are not yet emitted.
type sample struct {
	time, deviceTime instant
	q, i             event.Reading
	rssi             event.DBm
	raw              fewBytes
	frequencyKHz     int32
	stored           bool
	extras           *extras // nil until a read needs it

	folded int32
	peak   event.DBm
	peakAt instant
}

// extras holds what most readers never send.
type extras struct {
	signal              event.Signal
	direction           string
	hasMemory, hasExtra bool
	memory              event.Memory
	extra               event.Extra
}

// keep copies e into the sample, reusing its buffers.
func (s *sample) keep(e *event.Event) {
	signal := &e.Signal
	s.time, s.deviceTime, s.stored = instantOf(e.Time), instantOf(e.DeviceTime), e.Stored
	s.q, s.i, s.rssi, s.frequencyKHz = signal.Q, signal.I, signal.RSSI, int32(e.FrequencyKHz)
	fits := s.raw.set(signal.Raw)
	if s.extras == nil {
		if fits && !hasExtras(e) {
			return
		}
		s.extras = new(extras)
	}
	r := s.extras
	r.direction, r.hasMemory, r.hasExtra = e.Direction, e.Memory != nil, e.Extra != nil
	r.signal, r.signal.Raw = *signal, copyInto(r.signal.Raw, signal.Raw)
	if r.hasMemory {
		r.memory, r.memory.Data = *e.Memory, copyInto(r.memory.Data, e.Memory.Data)
	}
	if r.hasExtra {
		r.extra, r.extra.Undecoded = *e.Extra, copyInto(r.extra.Undecoded, e.Extra.Undecoded)
	}
}

func hasExtras(e *event.Event) bool {
	s := &e.Signal
	return s.FirstQ.Valid || s.FirstI.Valid || s.MaxQ.Valid || s.MaxI.Valid || e.Direction != "" || e.Memory != nil || e.Extra != nil
}

// count adds the read that was just kept to the sum.
func (s *sample) count(e *event.Event) {
	s.folded += int32(e.Count)
	if signal := Strongest(&e.Signal); stronger(signal, s.peak) {
		s.peak, s.peakAt = signal, s.time
		if s.stored { // it was read long before it came
			s.peakAt = s.deviceTime
		}
	}
}

// release moves the sum to e, with the fields of the last read. It leaves e pointing into the sample.
func (s *sample) release(e *event.Event) {
	e.Time, e.DeviceTime, e.Stored, e.FrequencyKHz = s.time.time(), s.deviceTime.time(), s.stored, int(s.frequencyKHz)
	e.Signal = event.Signal{Raw: s.raw.bytes(), Q: s.q, I: s.i, RSSI: s.rssi}
	if r := s.extras; r != nil {
		e.Signal, e.Direction = r.signal, r.direction
		if r.hasMemory {
			e.Memory = &r.memory
		}
		if r.hasExtra {
			e.Extra = &r.extra
		}
	}
	e.Count, e.Signal.MaxRSSI, e.PeakTime = int(s.folded), s.peak, s.peakAt.time()
	s.folded, s.peak, s.peakAt = 0, event.DBm{}, 0
}

// isPlain reports whether a read has nothing that a later one must be compared with.
func isPlain(e *event.Event) bool { return e.Direction == "" && e.Memory == nil && !e.Stored }

// repeatedBy reports whether e can be folded in. A nil sample stands for a plain read.
func (s *sample) repeatedBy(e *event.Event) bool {
	switch {
	case s == nil:
		return isPlain(e) && e.Count <= math.MaxInt32
	case e.Count > math.MaxInt32-int(s.folded), e.Stored && instantOf(e.DeviceTime).sub(s.deviceTime).Abs() > newVisit:
		return false
	case s.extras == nil:
		return e.Direction == "" && e.Memory == nil
	case e.Direction != s.extras.direction || (e.Memory != nil) != s.extras.hasMemory:
		return false
	}
	a, b := e.Memory, &s.extras.memory
	return a == nil || a.Bank == b.Bank && a.Offset == b.Offset && a.Block == b.Block && bytes.Equal(a.Data, b.Data)
}

func copyInto(buffer, data []byte) []byte {
	if len(data) == 0 {
		return nil
	}
	return append(buffer[:0], data...)
}

// fewBytes holds a short byte string in place.
type fewBytes struct {
	length uint8
	space  [3]byte
}

// set reports whether all of data fits.
func (f *fewBytes) set(data []byte) bool {
	f.length = uint8(copy(f.space[:], data))
	return int(f.length) == len(data)
}

func (f *fewBytes) bytes() []byte {
	if f.length == 0 {
		return nil
	}
	return f.space[:f.length]
}
