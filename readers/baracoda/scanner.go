package baracoda

import (
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

// scannerCommands are those of section 2.3 about the scanner's identity, power and clock.
var scannerCommands = []readers.Command{
	portable.GetInfo("76 D0 E0", (*driver).identify),
	get[version](opGetVersion, "get_version", "Read the product version."),
	get[serialNumber](opGetSerialNumber, "get_serial_number", "Read the serial number."),
	get[links](opGetLinks, "get_links", "List the ways in which the scanner can be connected."),
	get[status](opGetStatus, "get_status", "Read the battery level and the dock's state."),
	portable.GetClock("6A", (*driver).getClock),
	portable.SetClock("6C F4", (*driver).setClock),
	set[programmingLock](opLockProgramming, "lock_programming", readers.Write,
		"Have programming barcodes ignored, or obeyed again."),
	get[enabled](opMasterMode, "get_master_mode", "Tell whether the scanner makes the connection itself."),
	set[masterMode](opMasterMode, "set_master_mode", readers.Destructive, "Have the scanner make the connection itself."),

	get[shutdownTimers](opGetShutdownTimers, "get_shutdown_timers", "Tell when an idle scanner switches off."),
	set[shutdownTimers](opSetShutdownTimers, "set_shutdown_timers", readers.Destructive,
		"Choose when an idle scanner switches off."),
	get[chargingTimer](opChargingTimer, "get_charging_timer", "Tell when a charging scanner switches off."),
	set[chargingTimer](opChargingTimer, "set_charging_timer", readers.Destructive,
		"Choose when a charging scanner switches off."),
	get[switchOnDelay](opGetSwitchOnDelay, "get_switch_on_delay", "Tell how long the trigger is held to switch on."),
	set[switchOnDelay](opSetSwitchOnDelay, "set_switch_on_delay", readers.Write,
		"Choose how long the trigger is held to switch on."),

	portable.Reboot("CC", func(d *driver) error { return d.order(opReset, restart) }),
	portable.Action("power_off", readers.Destructive, "CC", "Switch the scanner off.",
		func(d *driver) error { return d.order(opReset, switchOff) }).That(readers.Disconnects),
	portable.FactoryReset("CC", (*driver).factoryReset),
	portable.Action("erase_flash", readers.Destructive, "74", "Restore the defaults, and erase the stored captures too.",
		func(d *driver) error { return d.erase(opEraseFlash) }).That(readers.Disconnects),

	portable.RawCommand((*driver).raw),
}

type (
	version struct {
		Version string `json:"version"`
	}
	serialNumber struct {
		Serial string `json:"serial" wire:"count"`
	}
	links struct {
		Wireless []string `json:"wireless" enum:"bluetooth" wire:"mask"`
		Wired    []string `json:"wired" enum:"serial_dock" wire:"mask"`
	}
	status struct {
		Upgrading      bool  `json:"upgrading" wire:"bit=7"`
		Docked         bool  `json:"docked" wire:"bit=1"`
		Charging       bool  `json:"charging" wire:"bit=0"`
		BatteryPercent uint8 `json:"battery_percent"`
	}
	enabled struct {
		Enabled bool `json:"enabled"`
	}
	programmingLock struct {
		Locked bool `json:"locked"`
	}
	masterMode struct {
		enabled
		Disconnect *bool `json:"disconnect" doc:"Also end the present connection."`
	}
	shutdownTimers struct {
		ConnectedMin    uint8 `json:"connected_min" range:"1..255" doc:"255 is never."`
		DisconnectedMin uint8 `json:"disconnected_min" range:"1..255" doc:"255 is never."`
	}
	chargingTimer struct {
		TimeoutMin uint8 `json:"timeout_min" doc:"0 leaves it to the shutdown timers, and 255 is never."`
	}
	switchOnDelay struct {
		Delay string `json:"delay" enum:"0s=1,1s,2s"`
	}
)

func (d *driver) identify() (event.Device, error) {
	product, err := call[version](d, opGetVersion)
	if err != nil {
		return event.Device{}, err
	}
	var serial serialNumber
	var engine version
	err = d.optional(
		func() (err error) { serial, err = call[serialNumber](d, opGetSerialNumber); return err },
		func() (err error) { engine, err = call[version](d, opGetCaptureVersion); return err },
	)
	clean := func(s string) string { return strings.TrimSpace(strings.ToValidUTF8(s, "?")) }
	name := clean(product.Version)
	device := event.Device{Model: name, Firmware: name, Serial: clean(serial.Serial), Hardware: clean(engine.Version)}
	if words := strings.SplitN(name, " ", 3); len(words) == 3 { // "Baracoda RRD" and the rest
		device.Model, device.Firmware = words[0]+" "+words[1], words[2]
	}
	return device, err
}

func (d *driver) readClock() (reading clock, err error) {
	answer, err := call[struct {
		Clock []byte `wire:"6"`
	}](d, opGetClock)
	copy(reading[:], answer.Clock)
	return reading, err
}

func (d *driver) getClock() (event.Time, error) {
	reading, err := d.readClock()
	return reading.in(d.Settings.Zone), err
}

// setClock also sets the time of timestamps, in case that is a clock of its own.
func (d *driver) setClock(t time.Time) error {
	t = t.In(d.Settings.Zone)
	now := []byte{byte(t.Year() - 2000), byte(t.Month()), byte(t.Day()), byte(t.Hour()), byte(t.Minute()), byte(t.Second())}
	if err := d.order(opSetClock, now); err != nil {
		return err
	}
	return d.optional(func() error { return d.order(opSetTimestamp, now) })
}
