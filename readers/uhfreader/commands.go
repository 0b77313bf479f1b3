package uhfreader

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

var commands = []readers.Command{
	portable.GetInfo("21", func(d *driver) (event.Device, error) { return d.identify(answerTimeout) }),
	portable.StartInventory("01"),
	portable.StopInventory(""),
	portable.Inventory("01", (*driver).Round),
	portable.ReadGen2("02"),
	portable.WriteGen2("03"),
	portable.WriteEPC("03"),
	portable.KillTag("05", (*driver).kill),
	portable.LockTag("06", (*driver).lock),
	portable.Beep("33", func(d *driver) error {
		const on, off, times uint8 = 2, 0, 1 // in steps of 50 ms
		return d.answering(func() error { return d.order(beep, on, off, times) })
	}),
	portable.GetPower("21", func(d *driver) (float64, error) {
		i, err := d.info(answerTimeout)
		if err == nil && i.Power == unknownPower {
			err = readers.Unsupported.Errorf("the reader does not know its power")
		}
		return float64(i.Power), err
	}),
	portable.SetPower("2F", func(d *driver, dBm float64) error { return d.power.Set(dBm, d.writePower) }),
	portable.Query("get_region", "21", "Read the radio region, and the channels in use.", (*driver).region),
	portable.Order("set_region", readers.Write, "22", "Choose the radio region, which the reader saves. Local radio rules apply.",
		(*driver).setRegion).That(readers.Pauses),
	portable.RawCommand(func(d *driver, a portable.Raw) ([]byte, error) {
		if len(a.Data) > 1+maxData {
			return nil, readers.BadRequest.Errorf("data: must be a command and up to %d bytes", maxData)
		}
		answer, err := d.exchange(a.Timeout, a.Data[0], a.Data[1:])
		return slices.Clone(answer), err
	}),
}

// modeSetting is readers.Scanning under a name that is borrowed for a whole connection.
const modeSetting = "mode"

const unknownPower = 0xFF

func (d *driver) Setting(name string) readers.Setting {
	switch name {
	case readers.Scanning, modeSetting:
		return readers.Setting{Get: d.getMode, Set: d.setMode}
	case portable.PowerSetting:
		return readers.Setting{Get: d.readPower, Set: d.writePower}
	}
	return readers.Setting{}
}

func encodePower(dBm float64) ([]byte, error) {
	if dBm < 0 || dBm > 33 || dBm != math.Trunc(dBm) {
		return nil, readers.OutOfRange.Errorf("power_dbm: must be a whole number from 0 to 33, and most readers end at 30")
	}
	return []byte{byte(dBm)}, nil
}

func (d *driver) readPower() ([]byte, error) {
	i, err := d.info(answerTimeout)
	return []byte{i.Power}, err
}

// writePower spares the EEPROM: it writes only a power that differs, and tells a 288 not to save it.
func (d *driver) writePower(power []byte) error {
	const doNotSave = 0x80
	now, err := d.readPower()
	if err != nil || now[0] == power[0] || power[0] == unknownPower {
		return err
	}
	value := power[0]
	if d.layout == layout288 {
		value |= doNotSave
	}
	if err := d.answering(func() error { return d.order(setPower, value) }); err != nil {
		return fmt.Errorf("power_dbm: %w", err)
	}
	if now, err = d.readPower(); err == nil && now[0] != power[0] && now[0] != unknownPower {
		return readers.OutOfRange.Errorf("power_dbm: the reader was given %d, and has %d", power[0], now[0])
	}
	return err
}

type band struct {
	Region string `json:"region" enum:"user,china_900,us,korea,europe,ukraine=6,peru,china_800,europe_3,taiwan,us_3=12" doc:"The manual of the 18 has only the first four, and that of the 288 all but user."`
}

// lastChannels is indexed by the number of a band.
var lastChannels = [...]uint8{62, 19, 49, 31, 14, 6: 6, 11, 19, 3, 11, 12: 52}

type region struct {
	band
	First uint8  `json:"first_channel" default:"0" range:"0..62"`
	Last  *uint8 `json:"last_channel" range:"0..62" doc:"The default is the region's last."`
}

func (d *driver) region() (region, error) {
	const channelBits = 0x3F
	i, err := d.info(answerTimeout)
	b, _ := wire.Unmarshal[band]([]byte{i.Top>>6<<2 | i.Bottom>>6})
	return region{b, i.Bottom & channelBits, new(i.Top & channelBits)}, err
}

func (d *driver) setRegion(a region) error {
	number := wire.Marshal(a.band)[0]
	last := *cmp.Or(a.Last, &lastChannels[number])
	if a.First > last || last > lastChannels[number] {
		return readers.BadRequest.Errorf("last_channel: must be from first_channel to %d in this region", lastChannels[number])
	}
	top, bottom := number>>2<<6|last, number<<6|a.First
	if now, err := d.info(answerTimeout); err != nil || now.Top == top && now.Bottom == bottom { // spares the EEPROM
		return err
	}
	return d.answering(func() error { return d.order(setRegion, top, bottom) })
}
