package m100

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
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
	get[region](getRegion, "get_region", "Read the radio region."),
	set[region](setRegion, "set_region", "Choose the radio region. Local radio rules apply."),
	get[query](getQuery, "get_query", "Read the Gen2 settings of the inventory."),
	set[query](setQuery, "set_query", "Change the Gen2 settings of the inventory."),
	portable.RawCommand(func(d *driver, a portable.Raw) ([]byte, error) {
		return d.exchange(a.Data[0], encode(d.start, a.Data[0], a.Data[1:]), a.Timeout)
	}),
}

type region struct {
	Region string `json:"region" enum:"china_900=1,us,europe,china_800,korea=6"`
}

type query struct {
	Session uint8 `json:"session" default:"0" range:"0..3" doc:"In any but 0, a tag that has been read stays quiet for a while."`
	Q       uint8 `json:"q" default:"4" range:"0..15" doc:"2^q should be near the number of tags."`
}

// The fields of the Query word that say which tags answer: Sel, session and target. At zero, those that a Select has picked do.
const whoAnswers = 0x0F80

// AppendBinary gives the only link settings that the manual allows.
func (q query) AppendBinary(b []byte) ([]byte, error) {
	const pilotTone = 0x10
	return append(b, pilotTone|q.Session, q.Q<<3), nil
}

func (q *query) UnmarshalBinary(b []byte) error {
	word, err := wire.Unmarshal[uint16](b)
	q.Session, q.Q = uint8(word>>8&3), uint8(word>>3&15)
	return err
}

func fetch[R any](d *driver, command byte) (result R, err error) {
	answer, err := d.ask(answerTimeout, command)
	if err != nil {
		return result, err
	}
	return wire.Unmarshal[R](answer)
}

func get[R any](command byte, name, summary string) readers.Command {
	return portable.Query(name, fmt.Sprintf("%02X", command), summary,
		func(d *driver) (R, error) { return fetch[R](d, command) }).That(readers.Pauses)
}

func set[A any](command byte, name, summary string) readers.Command {
	return portable.Order(name, readers.Write, fmt.Sprintf("%02X", command), summary,
		func(d *driver, a A) error { return d.order(command, a) }).That(readers.Pauses)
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
