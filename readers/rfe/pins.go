package rfe

import (
	"bytes"
	"fmt"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

// pinCommands are group 05.
var pinCommands = []readers.Command{
	bare[pinAbilities](getGPIOCapabilities, "get_gpio_capabilities", "List the pins, and which can be outputs and inputs."),
	bare[pinDirections](getGPIODirection, "get_gpio_direction", "List the pins that are outputs."),
	portable.Order("set_gpio_direction", readers.Write, "05-03",
		"Make these pins outputs, and all others inputs. Fails if the reader does not have them so afterwards.",
		(*driver).setDirections).That(readers.Reopens),
	bare[pinLevels](getGPIO, "get_gpio", "List the pins that are high."),
	set[pins](raisePins, "set_gpio", readers.Control, "Drive outputs high."),
	set[pins](lowerPins, "clear_gpio", readers.Control, "Drive outputs low."),
	portable.GetInputs("05-04", func(d *driver) (event.Inputs, error) {
		levels, err := fetch[pinLevels](d, getGPIO)
		return d.inputs.at(levels), err
	}),
	portable.SetOutput("05-05 05-06", func(d *driver, o portable.Output) error {
		return d.SetOutput(o.Output, o.On, o.Duration)
	}),
}

type (
	pins struct {
		Pins []int `json:"pins" range:"0..31" wire:"mask,4"`
	}
	pinDirections struct {
		Outputs []int `json:"outputs" range:"0..31" wire:"mask,4"`
	}
	pinAbilities struct {
		pins
		pinDirections
		Inputs []int `json:"inputs" wire:"mask,4"`
	}
	pinLevels struct {
		High []int `json:"high" wire:"mask,4"`
	}
)

// setDirections reads the result back, since the manual's example 6.33 sends only the pin that is to change.
func (d *driver) setDirections(want pinDirections) error {
	if err := d.order(setGPIODirection, want); err != nil {
		return err
	}
	got, err := fetch[pinDirections](d, getGPIODirection)
	if err != nil {
		return fmt.Errorf("the directions were sent, but could not be read back: %w", err)
	}
	if !bytes.Equal(wire.Marshal(got), wire.Marshal(want)) {
		return readers.DeviceError.Errorf(
			"the reader's outputs are now %v, not %v: check get_gpio_capabilities; "+
				"this reader may take the list as the pins to change",
			got.Outputs, want.Outputs)
	}
	return nil
}

func (d *driver) SwitchOutput(pin int, on bool) error {
	if on {
		return d.order(raisePins, pins{[]int{pin}})
	}
	return d.order(lowerPins, pins{[]int{pin}})
}
