package bluebox

import (
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

// serialNumberPart has readGeneral give the serial number in place of the parameters.
const serialNumberPart uint8 = 1

// readerCommands are the reader's identity, clock, status, inputs and outputs.
var readerCommands = []readers.Command{
	portable.GetInfo("34 2A", (*driver).identify),
	portable.Reboot("30", func(d *driver) error { return d.restartWith(reset) }),
	portable.FactoryReset("31", func(d *driver) error { return d.restartWith(restoreDefaults) }),
	get[temperature](readTemperature, "get_temperature", "Read the temperature inside the reader."),
	portable.GetClock("28", (*driver).getClock),
	portable.SetClock("29", (*driver).setClock),
	portable.Query("get_status", "36", "Read the RF state, mode, outputs, inputs and switches.", (*driver).getStatus),
	portable.GetInputs("36", func(d *driver) (event.Inputs, error) {
		s, err := d.getStatus()
		return s.inputs(), err
	}),
	portable.SetOutput("37", (*driver).setOutput),
	portable.RawCommand((*driver).raw),
}

type (
	temperature struct {
		Celsius int8 `json:"celsius"`
	}
	activity struct {
		RF         bool `json:"rf" wire:"bit=5"`
		Continuous bool `json:"continuous" wire:"bit=4"`
		Output1    bool `json:"output_1" wire:"bit=0"`
		Output2    bool `json:"output_2" wire:"bit=1"`
	}
	contacts struct {
		Input1   bool  `json:"input_1" wire:"bit=0"`
		Input2   bool  `json:"input_2" wire:"bit=1"`
		Switches uint8 `json:"switches" wire:"bits=7-4" doc:"The four DIP switches, as a number."`
	}
	status struct {
		activity
		contacts
		known bool `wire:"-"`
	}
)

func (d *driver) identify() (event.Device, error) {
	version, err := call[struct{ Text string }](d, readVersion)
	if err != nil {
		return event.Device{}, err
	}
	device := event.Device{Model: "BLUEBOX", Firmware: strings.TrimSpace(version.Text)}
	if model, firmware, found := strings.Cut(device.Firmware, " "); found {
		device.Model, device.Firmware = model, strings.TrimSpace(firmware)
	}
	serial, err := call[struct {
		_      uint8
		Digits event.Hex `wire:"6"`
	}](d, readGeneral, serialNumberPart)
	if err == nil {
		device.Serial = serial.Digits.String()
	}
	return device, d.Optional(err)
}

// getStatus also publishes the inputs, at first and when they change.
func (d *driver) getStatus() (status, error) {
	s, err := call[status](d, readStatus)
	if err != nil {
		return s, err
	}
	if was := d.status; !was.known || s.Input1 != was.Input1 || s.Input2 != was.Input2 {
		d.Emit(event.Event{Type: event.ReaderInputs, Details: event.Details{Inputs: new(s.inputs())}})
	}
	d.checkOutputs(d.status.activity, s.activity)
	s.known = true
	d.status = s
	return s, nil
}

func (c contacts) inputs() event.Inputs {
	inputs := event.Inputs{High: []int{}, Low: []int{}}
	for i, high := range []bool{c.Input1, c.Input2} {
		if high {
			inputs.High = append(inputs.High, i+1)
		} else {
			inputs.Low = append(inputs.Low, i+1)
		}
	}
	return inputs
}

// setOutput rounds a duration up to the reader's whole seconds.
func (d *driver) setOutput(o portable.Output) error {
	const off, on = 0x80, 0x81
	action := uint8(off)
	switch {
	case o.Output != 1 && o.Output != 2:
		return readers.BadRequest.Errorf("output: must be 1 or 2")
	case o.Duration > 0:
		action = uint8((o.Duration + time.Second - 1) / time.Second)
	case o.On:
		action = on
	}
	d.volatile.latched[o.Output-1] = action == on
	return d.order(switchOutput, uint8(o.Output), action)
}
