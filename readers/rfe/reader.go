package rfe

import (
	"fmt"
	"strings"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

// readerCommands are groups 01, 03 and 10: the reader's identity, control and notifications.
var readerCommands = []readers.Command{
	portable.GetInfo("01-01 01-02 01-03 01-04", (*driver).identify),
	bare[serialNumber](getSerialNumber, "get_serial_number", "Read the serial number."),
	bare[readerType](getReaderType, "get_reader_type", "Read the reader type."),
	bare[revision](getHardwareRevision, "get_hardware_revision", "Read the hardware revision."),
	bare[software](getSoftwareRevision, "get_software_revision", "Read the application and kernel revisions."),
	bare[revision](getBootloaderRevision, "get_bootloader_revision", "Read the bootloader revision."),
	bare[system](getSystem, "get_system", "Tell whether the bootloader or the firmware runs."),
	bare[state](getState, "get_state", "Tell what the reader is doing."),
	bare[statusRegister](getStatusRegister, "get_status_register", "Read the error bits."),
	bare[antennaCount](getAntennaCount, "get_antenna_count", "Count the antennas."),

	portable.Reboot("03-01", func(d *driver) error { return d.Send(encode(reboot, nil)) }),
	portable.Order("set_heartbeat", readers.Control, "03-02",
		"Change the heartbeat until the next connection.", (*driver).setHeartbeat),
	portable.FactoryReset("03-20", func(d *driver) error { return d.order(restoreFactorySettings) }),
	portable.Action("save_settings", readers.Write, "03-21",
		"Keep the present settings across power cycles.", (*driver).saveSettings).That(readers.Pauses),
	portable.Order("set_param", readers.Destructive, "03-30",
		"Set a parameter from the reader's data sheet.", (*driver).setParam).That(readers.Pauses),
	command[paramAddress, paramValue](getParam, "get_param", readers.Read, "Read a parameter from the reader's data sheet."),
	set[deviceName](setName, "set_name", readers.Write, "Name the reader."),
	get[deviceName](getName, "get_name", "Read the reader's name."),
	set[location](setLocation, "set_location", readers.Write, "Note where the reader is."),
	get[location](getLocation, "get_location", "Read where the reader is."),

	set[notificationID](activateNotification, "activate_notification", readers.Control,
		"Have a notification sent as reader.notification."),
	set[notificationID](deactivateNotification, "deactivate_notification", readers.Control, "Stop a notification."),
	bare[notifications](getNotifications, "get_notifications", "List the active notifications."),

	portable.RawCommand((*driver).raw),
}

type (
	serialNumber struct {
		Serial dashed `json:"serial" wire:"4"`
	}
	readerType struct {
		Type dashed `json:"type" wire:"4"`
	}
	revision struct {
		_        uint16
		Revision dotted `json:"revision" wire:"2"`
	}
	software struct {
		Application dotted `json:"application" wire:"2"`
		Kernel      dotted `json:"kernel" wire:"2"`
	}
	system struct {
		System string `json:"system" enum:"bootloader=0x22,firmware=0xBB"`
	}
	state struct {
		State string `json:"state" enum:"idle,rebooting,scanning=0x10,writing,reading"`
	}
	statusRegister struct {
		Bits []int `json:"bits" wire:"mask,8" doc:"The bits that are set; none means no error."`
	}
	antennaCount struct {
		Count uint8 `json:"count"`
	}
	heartbeat struct {
		Mode       string `json:"mode" enum:"off,on,duplex,state,duplex_state"`
		IntervalMS uint16 `json:"interval_ms" default:"2000" range:"100..65535"`
	}
	paramAddress struct {
		Address uint16 `json:"address"`
	}
	paramValue struct {
		Data event.Hex `json:"data" len:"1..252" wire:"count"`
	}
	param struct {
		paramAddress
		paramValue
	}
	deviceName struct {
		Name string `json:"name" len:"1..254"`
	}
	location struct {
		Location string `json:"location" len:"1..254"`
	}
	notificationID struct {
		ID uint8 `json:"id" range:"0..63"`
	}
	notifications struct {
		Active []int `json:"active" wire:"mask,8"`
	}
)

// dashed is four bytes as the vendor prints them: 03-00-00-15.
type dashed string

func (s *dashed) UnmarshalBinary(b []byte) error {
	*s = dashed(fmt.Sprintf("%02X-%02X-%02X-%02X", b[0], b[1], b[2], b[3]))
	return nil
}

// dotted is a revision in binary-coded decimal: 01.15.
type dotted string

func (s *dotted) UnmarshalBinary(b []byte) error {
	*s = dotted(fmt.Sprintf("%02X.%02X", b[0], b[1]))
	return nil
}

// identify leaves out what the reader does not tell. Only silence about the serial number is an error.
func (d *driver) identify() (event.Device, error) {
	serial, err := fetch[serialNumber](d, getSerialNumber)
	if err != nil && !refused(err) {
		return event.Device{}, err
	}
	var (
		model    readerType
		hardware revision
		firmware software
	)
	err = d.tryEach(
		fetching(d, getReaderType, &model),
		fetching(d, getHardwareRevision, &hardware),
		fetching(d, getSoftwareRevision, &firmware),
	)
	return event.Device{
		Model: strings.TrimSpace("RFE " + string(model.Type)), Serial: string(serial.Serial),
		Hardware: string(hardware.Revision), Firmware: string(firmware.Application),
	}, err
}

func fetching[R any](d *driver, c code, result *R) step {
	return step{c, func() (err error) {
		*result, err = fetch[R](d, c)
		return err
	}}
}

func (d *driver) setParam(p param) error {
	err := d.order(setParam, p)
	if err == nil && p.Address == paramReportOnce {
		d.reportsOnce = number(p.Data) == 1
	}
	if err == nil && p.Address == paramRSSI {
		d.EndLoan(rssiSetting)
	}
	return err
}
