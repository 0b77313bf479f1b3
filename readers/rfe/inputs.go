package rfe

import (
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

// inputsInterval is how often the levels are asked for, in case the report of a change was lost.
const inputsInterval = 5 * time.Second

// inputs is what is known of the pins that are inputs.
type inputs struct {
	known     bool
	pins      []int
	published event.Inputs
	polledAt  time.Time
}

// at picks the inputs out of all pins' levels. If the reader did not say which pins those are, it takes each that has been high.
func (in *inputs) at(levels pinLevels) event.Inputs {
	if !in.known {
		in.pins = slices.Compact(slices.Sorted(slices.Values(slices.Concat(in.pins, levels.High))))
	}
	now := event.Inputs{High: []int{}, Low: []int{}}
	for _, pin := range in.pins {
		if slices.Contains(levels.High, pin) {
			now.High = append(now.High, pin)
		} else {
			now.Low = append(now.Low, pin)
		}
	}
	return now
}

func (d *driver) tendInputs() error {
	if time.Since(d.inputs.polledAt) < inputsInterval {
		return nil
	}
	_, err := d.try(getGPIO, d.pollInputs)
	return err
}

// pollInputs asks for the levels, which onPins publishes.
func (d *driver) pollInputs() error {
	d.inputs.polledAt = time.Now()
	if !d.inputs.known {
		abilities, err := fetch[pinAbilities](d, getGPIOCapabilities)
		if err != nil {
			return err
		}
		directions, err := fetch[pinDirections](d, getGPIODirection)
		if err != nil {
			return err
		}
		d.inputs.known = true
		d.inputs.pins = slices.DeleteFunc(abilities.Inputs, func(pin int) bool { return slices.Contains(directions.Outputs, pin) })
	}
	if len(d.inputs.pins) == 0 {
		return nil
	}
	_, err := fetch[pinLevels](d, getGPIO)
	return err
}

// onPins takes the levels from an interrupt or an answer, in the order in which they came.
// It publishes nothing while the reader may still say which pins are inputs.
func (d *driver) onPins(payload []byte) {
	levels, err := wire.Unmarshal[pinLevels](payload)
	if err != nil || !d.inputs.known && d.failures[getGPIO] < mostFailures {
		return
	}
	now, was := d.inputs.at(levels), d.inputs.published
	if !slices.Equal(now.High, was.High) || !slices.Equal(now.Low, was.Low) {
		d.inputs.published = now
		d.Emit(event.Event{Type: event.ReaderInputs, Details: event.Details{Inputs: &now}})
	}
}
