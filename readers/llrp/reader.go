package llrp

import (
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

var readerCommands = []readers.Command{
	portable.GetInfo("GET_READER_CAPABILITIES GET_READER_CONFIG", (*driver).identify),
	portable.Query("get_capabilities", "GET_READER_CAPABILITIES", "List what the reader can do.", (*driver).getCapabilities),
	portable.Query("get_config", "GET_READER_CONFIG", "Show how the reader is set.", func(d *driver) (config, error) {
		return d.getConfig(answerTimeout, wholeConfig)
	}),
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

// setOutput times a pulse itself, since LLRP cannot.
func (d *driver) setOutput(o portable.Output) error {
	switch {
	case d.caps.Outputs == 0:
		return readers.Unsupported.Errorf("the reader has no outputs")
	case o.Output < 1 || o.Output > d.caps.Outputs:
		return readers.OutOfRange.Errorf("output: the reader has outputs 1 to %d", d.caps.Outputs)
	}
	if o.Duration > 0 { // also if the answer is lost, since the output may be on all the same
		d.pulses[o.Output] = time.Now().Add(o.Duration)
	}
	err := d.switchOutput(o.Output, o.On)
	if err == nil && o.Duration == 0 {
		delete(d.pulses, o.Output)
	}
	return err
}

func (d *driver) switchOutput(port int, on bool) error {
	return d.setConfig(param(pGPOWriteData, uint16(port), flag(on)))
}

// endPulses switches off the outputs that are due by a time. One that the reader leaves on is tried again later.
func (d *driver) endPulses(by time.Time) error {
	for port, end := range d.pulses {
		if end.After(by) {
			continue
		}
		if err := d.switchOutput(port, false); err != nil {
			d.pulses[port] = time.Now().Add(checkInterval)
			d.Settings.Log.Warn("an output could not be switched off after its duration", "output", port, "error", err)
			return err
		}
		delete(d.pulses, port)
	}
	return nil
}
