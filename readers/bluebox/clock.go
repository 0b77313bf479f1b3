package bluebox

import (
	"encoding/hex"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

// timeSize is the bytes of a time: yyyyMMddhhmmss in binary-coded decimal.
const timeSize = 7

func parseTime(b []byte, zone *time.Location) event.Time {
	var n [timeSize]int
	for i, digits := range b[:timeSize] {
		if digits>>4 > 9 || digits&0x0F > 9 {
			return event.Time{}
		}
		n[i] = int(digits>>4*10 + digits&0x0F)
	}
	return portable.DeviceTime(100*n[0]+n[1], n[2], n[3], n[4], n[5], n[6], zone)
}

func (d *driver) getClock() (event.Time, error) {
	clock, err := call[struct {
		Digits event.Hex `wire:"7"`
	}](d, readClock)
	if err != nil {
		return event.Time{}, err
	}
	return parseTime(clock.Digits, d.Settings.Zone), nil
}

func (d *driver) setClock(t time.Time) error {
	digits, _ := hex.DecodeString(t.In(d.Settings.Zone).Format("20060102150405")) // always digits
	return d.order(writeClock, digits)
}
