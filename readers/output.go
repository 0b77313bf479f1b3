package readers

import (
	"fmt"
	"time"
)

// A Switcher is a Driver whose device has outputs, and cannot time a pulse itself.
type Switcher interface {
	// SwitchOutput sends the request, and keeps no note of it.
	SwitchOutput(number int, on bool) error
}

const outputName = "output %d"

// SetOutput switches an output of a Switcher. With a duration it gives a pulse: the output's level is borrowed,
// so it goes off when the time is up, when the conversation ends, or on the next connection that finds it overdue.
func (c *Conn) SetOutput(number int, on bool, duration time.Duration) error {
	name := fmt.Sprintf(outputName, number)
	if on && duration > 0 {
		return c.borrow(name, []byte{1}, duration)
	}
	err := c.driver.(Switcher).SwitchOutput(number, on)
	if err == nil {
		c.Disown(name)
	}
	return err
}

func (c *Conn) outputSetting(name string) (_ Setting, isOutput bool) {
	var number int
	switcher, ok := c.driver.(Switcher)
	if _, err := fmt.Sscanf(name, outputName, &number); err != nil || !ok {
		return Setting{}, false
	}
	return Setting{Default: []byte{0}, Set: func(level []byte) error {
		return switcher.SwitchOutput(number, string(level) == "\x01")
	}}, true
}
