package llrp

import (
	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

var readerCommands = []readers.Command{
	portable.GetInfo("GET_READER_CAPABILITIES GET_READER_CONFIG", (*driver).identify),
	portable.Query("get_capabilities", "GET_READER_CAPABILITIES", "List what the reader can do.", (*driver).getCapabilities),
	portable.Query("get_config", "GET_READER_CONFIG", "Show how the reader is set.", (*driver).showConfig),
	readers.Declare("set_radio", readers.Write, "ADD_ROSPEC",
		"Change the power and the antennas in use, until the agent restarts or the config changes them.", (*driver).setRadio).That(readers.Pauses),
	portable.GetInputs("GET_READER_CONFIG", (*driver).getInputs),
	portable.SetOutput("SET_READER_CONFIG", (*driver).setOutput),
	portable.FactoryReset("SET_READER_CONFIG", (*driver).factoryReset),
	portable.RawCommand((*driver).raw),
}

func (d *driver) getInputs() (event.Inputs, error) {
	if d.caps.Inputs == 0 {
		return event.Inputs{}, readers.Unsupported.Errorf("the reader has no inputs")
	}
	current, err := d.getConfig(answerTimeout, inputStates)
	return current.Inputs, err
}

// factoryReset resets what LLRP can set. The reader's address and region are not among that.
func (d *driver) factoryReset() error {
	const resetToFactory = true
	if err := d.order(setConfig, flag(resetToFactory)); err != nil {
		return err
	}
	d.hangUp()
	return nil
}

func (d *driver) setOutput(o portable.Output) error {
	switch {
	case d.caps.Outputs == 0:
		return readers.Unsupported.Errorf("the reader has no outputs")
	case o.Output < 1 || o.Output > d.caps.Outputs:
		return readers.OutOfRange.Errorf("output: the reader has outputs 1 to %d", d.caps.Outputs)
	}
	return d.SetOutput(o.Output, o.On, o.Duration)
}

func (d *driver) SwitchOutput(number int, on bool) error {
	return d.setConfig(param(pGPOWriteData, uint16(number), flag(on)))
}
