package baracoda

import (
	"errors"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

// bluetoothCommands are appendix 1. Nearly every setting can keep the agent from connecting again.
var bluetoothCommands = []readers.Command{
	readers.Declare("get_bluetooth_pin", readers.Read, "5E-07",
		"Tell how long the PIN is, and whether it is still 0000.", (*driver).getPIN),
	setLink[pin](opSetPIN, "set_bluetooth_pin", "Set the PIN."),
	get[bluetoothName](opGetName, "get_bluetooth_name", "Read the Bluetooth name."),
	set[bluetoothName](opSetName, "set_bluetooth_name", readers.Write, "Set the Bluetooth name."),
	get[role](opGetRole, "get_bluetooth_role", "Tell whether the scanner is master or slave."),
	setLink[role](opSetRole, "set_bluetooth_role", "Make the scanner master or slave."),
	get[address](opGetRemoteAddress, "get_bluetooth_remote_address", "Read the address that a master connects to."),
	setLink[address](opSetRemoteAddress, "set_bluetooth_remote_address", "Set the address that a master connects to."),
	get[address](opGetAddress, "get_bluetooth_address", "Read the scanner's own address."),
	get[version](opGetBluetoothVersion, "get_bluetooth_version", "Read the Bluetooth stack's version."),
	get[scanWindow](opGetInquiryScan, "get_bluetooth_inquiry_scan", "Tell how often the scanner can be discovered."),
	setLink[scanWindow](opSetInquiryScan, "set_bluetooth_inquiry_scan",
		"Choose how often the scanner can be discovered; zeros hide it."),
	get[scanWindow](opGetPageScan, "get_bluetooth_page_scan", "Tell how often the scanner listens for a connection."),
	setLink[scanWindow](opSetPageScan, "set_bluetooth_page_scan",
		"Choose how often the scanner listens for a connection; zeros mean never."),
	get[sniff](opGetSniff, "get_bluetooth_sniff", "Read the power-saving intervals."),
	setLink[sniff](opSetSniff, "set_bluetooth_sniff", "Set the power-saving intervals; zeros turn sniffing off."),
	get[linkTimeout](opGetLinkTimeout, "get_bluetooth_link_timeout", "Tell when a silent link is given up."),
	setLink[linkTimeout](opSetLinkTimeout, "set_bluetooth_link_timeout", "Choose when a silent link is given up."),
	get[enabled](opGetSecurity, "get_bluetooth_security", "Tell whether pairing needs the PIN."),
	setLink[security](opSetSecurity, "set_bluetooth_security", "Choose whether pairing needs the PIN."),
	get[enabled](opGetEncryption, "get_bluetooth_encryption", "Tell whether the link is encrypted."),
	setLink[enabled](opSetEncryption, "set_bluetooth_encryption", "Turn encryption on or off."),
	get[deviceClass](opGetClass, "get_bluetooth_class", "Read the class of device."),
	set[deviceClass](opSetClass, "set_bluetooth_class", readers.Write, "Set the class of device."),
	get[channel](opGetChannel, "get_bluetooth_channel", "Read the RFCOMM channel that a master connects to."),
	setLink[channel](opSetChannel, "set_bluetooth_channel", "Set the RFCOMM channel that a master connects to."),
	get[service](opGetService, "get_bluetooth_service", "Read the service that a master connects to."),
	setLink[service](opSetService, "set_bluetooth_service", "Set the service that a master connects to."),
	portable.Action("reset_bluetooth", readers.Destructive, "5E-52", "Restore the Bluetooth module's factory settings.",
		func(d *driver) error { return d.Send(encode(bluetooth, []byte("Rst"))) }).That(readers.Disconnects),
}

func setLink[A any](c code, name, summary string) readers.Command {
	return set[A](c, name, readers.Destructive, summary)
}

type (
	pin struct {
		PIN string `json:"pin" len:"1..16" secret:"true"`
	}
	pinQuery   struct{}
	pinSummary struct {
		Length  int  `json:"length"`
		Default bool `json:"default"`
	}
	bluetoothName struct {
		Name string `json:"name" len:"1..248"`
	}
	role struct {
		Role       string `json:"role" enum:"slave,master"`
		RoleSwitch *bool  `json:"role_switch,omitempty" doc:"Hand the clock role over after connecting."`
	}
	address struct {
		Address event.Hex `json:"address" len:"6" wire:"6"`
	}
	scanWindow struct {
		IntervalSlots uint16 `json:"interval_slots" doc:"A slot is 0.625 ms."`
		WindowSlots   uint16 `json:"window_slots"`
	}
	sniff struct {
		MinSlots     uint16 `json:"min_slots" doc:"0, or from 18. A slot is 0.625 ms."`
		MaxSlots     uint16 `json:"max_slots"`
		Attempts     uint16 `json:"attempts" default:"8" range:"1..65535"`
		TimeoutSlots uint16 `json:"timeout_slots" default:"8"`
	}
	linkTimeout struct {
		TimeoutSlots uint16 `json:"timeout_slots" range:"1600..65535" doc:"A slot is 0.625 ms."`
	}
	security struct {
		enabled
		pin
	}
	deviceClass struct {
		Class event.Hex `json:"class" len:"4" wire:"4"`
	}
	channel struct {
		Channel uint8 `json:"channel" range:"0..30" doc:"0 finds it by the service."`
	}
	service struct {
		UUID event.Hex `json:"uuid" len:"2" wire:"2" doc:"1101 is the serial port."`
	}
)

func (pinQuery) Secret() bool { return true }

func (d *driver) getPIN(pinQuery) (pinSummary, error) {
	p, err := call[pin](d, opGetPIN)
	return pinSummary{len(p.PIN), p.PIN == "0000"}, err
}

func (w scanWindow) Check() error {
	if w.WindowSlots > w.IntervalSlots {
		return readers.BadRequest.Errorf("window_slots: must not be above interval_slots")
	}
	return nil
}

func (s sniff) Check() error {
	if s.MinSlots > s.MaxSlots || s.MaxSlots > 0 && s.MinSlots < 0x12 {
		return readers.BadRequest.Errorf("min_slots: must be from 18 to max_slots, unless both are 0")
	}
	return nil
}

// askBluetooth first finds out, by reading the scanner's address, whether a sub-command has a
// length of its own. The manual says both, and a wrong guess would set a wrong PIN.
func (d *driver) askBluetooth(c code, payload []byte) ([]byte, error) {
	for _, lengths := range []bool{false, true} {
		if d.bluetoothLengths != nil {
			break
		}
		err := d.optional(func() error {
			own, err := d.askModule(opGetAddress, nil, lengths)
			if len(own) == 6 {
				d.bluetoothLengths = &lengths
			}
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	if d.bluetoothLengths == nil {
		return nil, readers.Unsupported.Errorf("the scanner's Bluetooth module does not answer")
	}
	return d.askModule(c, payload, *d.bluetoothLengths)
}

func (d *driver) askModule(c code, payload []byte, lengths bool) ([]byte, error) {
	if !lengths {
		return d.askPart(c, payload, answerTimeout)
	}
	answer, err := d.askPart(c, encode(0, payload)[1:], answerTimeout)
	if err != nil {
		return nil, err
	}
	if len(answer) < 2 {
		return nil, errors.New("the Bluetooth module's answer has no length")
	}
	return answer[2:], nil
}
