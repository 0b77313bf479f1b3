package presence

import (
	"bytes"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

// sample is a compact copy of a read's own fields.
type sample struct {
	time         instant
	q, i         event.Reading
	rssi         event.DBm
	raw          fewBytes
	frequencyKHz int32
	extras       *extras // nil until a read needs it
}

// extras holds what most readers never send.
type extras struct {
	deviceTime          event.Time
	signal              event.Signal
	direction           string
	hasMemory, hasExtra bool
	memory              event.Memory
	extra               event.Extra
}

// keep copies e into the sample, reusing its buffers.
func (s *sample) keep(e *event.Event) {
	signal := &e.Signal
	s.time, s.q, s.i, s.frequencyKHz = instantOf(e.Time.Time), signal.Q, signal.I, int32(e.FrequencyKHz)
	s.rssi = signal.RSSI
	fits := s.raw.set(signal.Raw)
	if s.extras == nil {
		if fits && !hasExtras(e) {
			return
		}
		s.extras = new(extras)
	}
	r := s.extras
	r.deviceTime, r.direction, r.hasMemory, r.hasExtra = e.DeviceTime, e.Direction, e.Memory != nil, e.Extra != nil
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
	return s.FirstQ.Valid || s.FirstI.Valid || s.MaxQ.Valid || s.MaxI.Valid ||
		!e.DeviceTime.IsZero() || e.Direction != "" || e.Memory != nil || e.Extra != nil
}

// restore is the reverse of keep. It leaves e pointing into the sample.
func (s *sample) restore(e *event.Event) {
	e.Time, e.FrequencyKHz = s.time.time(), int(s.frequencyKHz)
	r := s.extras
	if r == nil {
		e.Signal = event.Signal{Raw: s.raw.bytes(), Q: s.q, I: s.i, RSSI: s.rssi}
		return
	}
	e.DeviceTime, e.Signal, e.Direction = r.deviceTime, r.signal, r.direction
	if r.hasMemory {
		e.Memory = &r.memory
	}
	if r.hasExtra {
		e.Extra = &r.extra
	}
}

// repeatedBy reports whether e has the same direction and memory.
func (s *sample) repeatedBy(e *event.Event) bool {
	if s.extras == nil {
		return e.Direction == "" && e.Memory == nil
	}
	if e.Direction != s.extras.direction || (e.Memory != nil) != s.extras.hasMemory {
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

// instant is a wall-clock time in a third of the space. It is for publishing, never for timing.
type instant int64

func instantOf(t time.Time) instant { return instant(t.UnixNano()) }

func (i instant) time() event.Time { return event.At(time.Unix(0, int64(i))) }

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
