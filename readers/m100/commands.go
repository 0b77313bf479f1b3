package m100

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"

	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

// commands all pause the inventory, since the manual does not say that a scanning module takes any but the stop.
var commands = []readers.Command{
	portable.GetInfo("03", (*driver).identify).That(readers.Pauses),
	portable.StartInventory("27"),
	portable.StopInventory("28"),
	portable.Inventory("22", (*driver).Round),
	portable.ReadGen2("39"),
	portable.WriteGen2("49"),
	portable.WriteEPC("49"),
	portable.LockTag("82", (*driver).lock),
	portable.KillTag("65", func(d *driver, a portable.Kill) error { return d.change(a.Target, killTag, a.Password) }),
	portable.GetPower("B7", func(d *driver) (float64, error) {
		hundredths, err := fetch[uint16](d, getPower)
		return float64(hundredths) / 100, err
	}).That(readers.Pauses),
	portable.SetPower("B6", (*driver).setPower),
	portable.Query("get_region", "08", "Read the radio region.",
		func(d *driver) (region, error) { return fetch[region](d, getRegion) }).That(readers.Pauses),
	portable.Order("set_region", readers.Write, "07", "Choose the radio region. Local radio rules apply.",
		func(d *driver, a region) error { return d.order(setRegion, a) }).That(readers.Pauses),
	portable.RawCommand(func(d *driver, a portable.Raw) ([]byte, error) {
		return d.exchange(a.Data[0], encode(d.start, a.Data[0], a.Data[1:]), a.Timeout)
	}),
}

type region struct {
	Region string `json:"region" enum:"china_900=1,us,europe,china_800,korea=6"`
}

func fetch[R any](d *driver, command byte) (result R, err error) {
	answer, err := d.ask(answerTimeout, command)
	if err != nil {
		return result, err
	}
	return wire.Unmarshal[R](answer)
}

// The settings that are borrowed, besides the power. Each value is the payload that sets it.
const (
	querySetting      = "query"
	selectModeSetting = "select mode"

	selectNever, selectForCommands = 1, 2
)

func (d *driver) Setting(name string) readers.Setting {
	getter := func(command byte) func() ([]byte, error) {
		return func() ([]byte, error) { return d.ask(answerTimeout, command) }
	}
	switch name {
	case portable.PowerSetting:
		return readers.Setting{Get: getter(getPower), Set: d.writePower}
	case querySetting:
		return readers.Setting{Get: getter(getQuery), Set: func(v []byte) error { return d.order(setQuery, v) }}
	case selectModeSetting:
		return readers.Setting{Default: []byte{selectNever}, Set: func(v []byte) error { return d.order(setSelectMode, v) }}
	}
	return readers.Setting{}
}

func encodePower(dBm float64) ([]byte, error) {
	if dBm < 0 || dBm > 33 {
		return nil, readers.OutOfRange.Errorf("power_dbm: must be 0 to 33, and most modules take only 15 to 26")
	}
	return wire.Marshal(uint16(math.Round(100 * dBm))), nil
}

// writePower reads the power back, since a module takes the nearest that it has without a word.
func (d *driver) writePower(value []byte) error {
	if err := d.order(setPower, value); err != nil {
		return err
	}
	now, err := fetch[uint16](d, getPower)
	if err == nil && !bytes.Equal(wire.Marshal(now), value) {
		return readers.OutOfRange.Errorf("power_dbm: the module cannot send with %g dBm, and the nearest that it has is %g",
			float64(binary.BigEndian.Uint16(value))/100, float64(now)/100)
	}
	return err
}

// setPower leaves the power as it was if the module does not have the new one.
func (d *driver) setPower(dBm float64) error {
	before, err := d.ask(answerTimeout, getPower)
	if err != nil {
		return err
	}
	if err = d.power.Set(dBm, d.writePower); err != nil && readers.AsError(err).Code == readers.OutOfRange {
		return errors.Join(err, d.order(setPower, before))
	}
	return err
}
