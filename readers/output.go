package readers

import (
	"fmt"
	"time"
)

// switcher is a Driver whose device has outputs, and cannot time a pulse itself.
type switcher interface {
	SwitchOutput(number int, on bool) error
}

const outputName = "output %d"

// SetOutput calls the driver's SwitchOutput. With a duration it gives a pulse: the output's level is borrowed,
// so it goes off when the time is up, when the conversation ends, or on the next connection that finds it overdue.
func (c *Conn) SetOutput(number int, on bool, duration time.Duration) error {
	name := fmt.Sprintf(outputName, number)
	if on && duration > 0 {
		return c.borrow(name, []byte{1}, duration)
	}
	err := c.driver.(switcher).SwitchOutput(number, on)
	if err == nil {
		c.EndLoan(name)
	}
	return err
}

func (c *Conn) outputSetting(name string) (_ Setting, isOutput bool) {
	var number int
	d, ok := c.driver.(switcher)
	if _, err := fmt.Sscanf(name, outputName, &number); err != nil || !ok {
		return Setting{}, false
	}
	return Setting{Default: []byte{0}, Set: func(level []byte) error {
		return d.SwitchOutput(number, string(level) == "\x01")
	}}, true
}
