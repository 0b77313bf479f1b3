package idblue

import (
	"fmt"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

// readerCommands are the reader's identity, feedback, power and Bluetooth.
var readerCommands = []readers.Command{
	portable.GetInfo("23", (*driver).identify),
	get[status](getStatus, "get_status", "Read the battery level and the versions."),
	portable.Action("no_op", readers.Read, "00", "Check that the reader answers.", (*driver).noOp),
	get[readers.Nothing](heartbeat, "heartbeat", "Send one more heartbeat."),

	portable.Beep("03", func(d *driver) error { return d.order(beep, tone{"high"}) }),
	set[tone](beep, "play_tone", readers.Control, "Sound one of the standard tones."),
	set[readers.Nothing](beginCommands, "begin_commands", readers.Control,
		"Show the user that tag commands follow, in the reactive mode."),
	set[outcome](endCommands, "end_commands", readers.Control, "Show the user how the tag commands went."),
	portable.Order("set_scanning", readers.Control, "32",
		"Start or stop a scan with the reader's own properties, when inventory is off.", (*driver).setScanning),

	set[bluetoothPIN](setPIN, "set_bluetooth_pin", readers.Destructive,
		"Change the PIN. If it is forgotten, only a factory reset over USB helps."),
	set[bluetoothName](setName, "set_bluetooth_name", readers.Write, "Name the reader."),
	get[bluetoothName](getName, "get_bluetooth_name", "Read the reader's name."),
	portable.Action("bluetooth_off", readers.Destructive, "92", "Turn Bluetooth off until the power button is pressed.",
		func(d *driver) error { return d.tell(bluetoothOff) }).That(readers.Disconnects),
	portable.Action("power_down", readers.Destructive, "91", "Turn the reader off until the power button is pressed.",
		func(d *driver) error { return d.tell(powerDown) }).That(readers.Disconnects),
	portable.Action("disable_channel", readers.Destructive, "97", "Let go of the reader until the agent connects again.",
		(*driver).disable).That(readers.Disconnects),
	portable.FactoryReset("74", (*driver).factoryReset),

	rawCommand(),
}

// rawCommand stands for LOCK_BLOCK and STREAM_READ, which the manual reserves without a layout.
func rawCommand() readers.Command {
	c := portable.RawCommand((*driver).raw)
	c.Codes = "19 1A"
	return c
}

type (
	versions struct {
		Hardware version `json:"hardware" wire:"2"`
		Firmware version `json:"firmware" wire:"5"`
	}
	status struct {
		BatteryPercent uint8 `json:"battery_percent"`
		versions
	}
	tone struct {
		Tone string `json:"tone" enum:"low,high,high_low,low_high,low_low,high_high"`
	}
	outcome struct {
		Success bool `json:"success"`
	}
	scan struct {
		On    bool `json:"on"`
		Write bool `json:"write,omitempty" doc:"Needed in the write_block mode, which writes to every tag in reach. Destructive."`
	}
	bluetoothPIN struct {
		PIN string `json:"pin" len:"1..16" secret:"true"`
	}
	bluetoothName struct {
		Name string `json:"name" len:"1..16"`
	}
)

// version is major.minor, or major.minor.branch.build with two bytes for the build.
type version string

func (v *version) UnmarshalBinary(b []byte) error {
	*v = version(fmt.Sprintf("%d.%d", b[0], b[1]))
	if len(b) == 5 {
		*v += version(fmt.Sprintf(".%d.%d", b[2], int(b[3])<<8|int(b[4])))
	}
	return nil
}

func (d *driver) identify() (event.Device, error) {
	s, err := call[status](d, getStatus)
	if err != nil {
		return event.Device{}, err
	}
	return event.Device{Model: "IDBLUE R8.HF", Hardware: string(s.Hardware), Firmware: string(s.Firmware)}, nil
}

func (d *driver) factoryReset() error {
	if err := d.collectAll(); err != nil {
		return err
	}
	return d.tell(factoryReset)
}

// noOp asks a second question, since noise can look like the answer to the first.
func (d *driver) noOp() error {
	if err := d.order(noOp); err != nil {
		return err
	}
	return d.order(getStatus)
}

func (s scan) Level() readers.Level { return destructiveIf(s.On && s.Write) }

func destructiveIf(condition bool) readers.Level {
	if condition {
		return readers.Destructive
	}
	return readers.None
}

func (d *driver) setScanning(a scan) error {
	if d.Settings.Inventory {
		return readers.Busy.Errorf("continuous inventory is on: use stop_inventory first")
	}
	d.busy = true
	if !a.On {
		return d.halt()
	}
	writes, err := d.writesTags()
	if err != nil {
		return err
	}
	if writes && !a.Write {
		return readers.BadRequest.Errorf(
			"write: must be true, since in the write_block mode the scan writes to every tag in reach")
	}
	err = d.order(setScanning, true)
	d.busy = true
	return err
}
