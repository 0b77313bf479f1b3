package rfe

import (
	"bytes"
	"fmt"
	"slices"
	"time"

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
		return d.inputsAt(levels), err
	}),
	portable.SetOutput("05-05 05-06", (*driver).setOutput),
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

func (d *driver) learnInputs() error {
	d.inputs = nil
	abilities, err := fetch[pinAbilities](d, getGPIOCapabilities)
	if err != nil {
		return err
	}
	directions, err := fetch[pinDirections](d, getGPIODirection)
	d.inputs = slices.DeleteFunc(abilities.Inputs, func(pin int) bool { return slices.Contains(directions.Outputs, pin) })
	return err
}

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

// inputsAt picks the inputs out of all pins' levels. If the reader did not say which pins those are,
// it gives every high pin.
func (d *driver) inputsAt(levels pinLevels) event.Inputs {
	inputs := event.Inputs{High: []int{}, Low: []int{}}
	if d.inputs == nil {
		inputs.High = levels.High
	}
	for _, pin := range d.inputs {
		if slices.Contains(levels.High, pin) {
			inputs.High = append(inputs.High, pin)
		} else {
			inputs.Low = append(inputs.Low, pin)
		}
	}
	return inputs
}

// setOutput times a pulse itself, since the reader cannot.
func (d *driver) setOutput(o portable.Output) error {
	delete(d.pulses, o.Output)
	if !o.On {
		return d.order(lowerPins, pins{[]int{o.Output}})
	}
	if o.Duration > 0 { // also if the answer is lost, since the pin may be high all the same
		d.pulses[o.Output] = time.Now().Add(o.Duration)
	}
	return d.order(raisePins, pins{[]int{o.Output}})
}

// endPulses lowers the pins whose time is up, and shortens wait to the next one's.
func (d *driver) endPulses(wait time.Duration) (time.Duration, error) {
	for pin, end := range d.pulses {
		if left := time.Until(end); left > 0 {
			wait = min(wait, left)
			continue
		}
		if err := d.order(lowerPins, pins{[]int{pin}}); err != nil && !refused(err) {
			return 0, err // a refusal would only come again, but anything else is worth another try
		}
		delete(d.pulses, pin)
	}
	return wait, nil
}
