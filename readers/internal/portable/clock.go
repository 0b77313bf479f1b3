package portable

import (
	"errors"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
)

// ClockInterval is how often a driver sets its device's clock, when it is to keep it set.
const ClockInterval = time.Hour

// CanSetClock reports whether the gateway's own clock is fit to copy. A gateway without a
// battery-backed clock starts in the distant past, and must not spoil a device's good time.
func CanSetClock() bool { return time.Now().Year() >= 2026 }

// DeviceTime returns the instant that a device's clock reading stands for. It is zero, never a
// guess, when the reading is no date, or names a local time that was skipped or came twice.
func DeviceTime(year, month, day, hour, minute, second int, zone *time.Location) event.Time {
	shows := func(t time.Time) bool {
		y, mo, d := t.Date()
		h, mi, s := t.Clock()
		return [...]int{y, int(mo), d, h, mi, s} == [...]int{year, month, day, hour, minute, second}
	}
	t := time.Date(year, time.Month(month), day, hour, minute, second, 0, zone)
	if year < 2000 || year > 2255 || !shows(t) || shows(t.Add(time.Hour)) || shows(t.Add(-time.Hour)) {
		return event.Time{}
	}
	return event.At(t)
}

type clockReading struct {
	Time event.Time `json:"time,omitzero" doc:"Left out when the clock is not set."`
}

// GetClock declares get_clock.
func GetClock[D any](codes string, run func(D) (event.Time, error)) readers.Command {
	return Query("get_clock", codes, "Read the reader's clock.", func(d D) (clockReading, error) {
		t, err := run(d)
		return clockReading{t}, err
	})
}

// Instant is a time argument that every device's two-digit year can hold.
type Instant struct{ at time.Time }

// UnmarshalText implements encoding.TextUnmarshaler.
func (i *Instant) UnmarshalText(text []byte) error {
	if i.at.UnmarshalText(text) != nil || i.at.Year() <= 2000 || i.at.Year() > 2099 {
		return errors.New(`must be a time from 2001 to 2099 with its zone, such as "2026-03-01T09:30:00Z"`)
	}
	return nil
}

// OrNow returns the time given, or else the present.
func (i Instant) OrNow() time.Time {
	if i.at.IsZero() {
		return time.Now()
	}
	return i.at
}

type clockSetting struct {
	Time Instant `json:"time,omitzero" doc:"RFC 3339; the default is now."`
}

// SetClock declares set_clock. Run converts the time to the device's zone.
func SetClock[D any](codes string, run func(D, time.Time) error) readers.Command {
	return Order("set_clock", readers.Write, codes, "Set the reader's clock.", func(d D, a clockSetting) error {
		return run(d, a.Time.OrNow())
	})
}
