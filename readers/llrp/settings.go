package llrp

import (
	"errors"
	"time"

	"github.com/rfid-agent/rfid-agent/readers"
)

// The settings that the driver borrows. A value is the parameters of the SET_READER_CONFIG that sets it.
const (
	keepaliveSetting = "keepalives"
	eventsSetting    = "events"
	inputsSetting    = "inputs"
	holdSetting      = "holding reports"
	monitorSetting   = "link monitor"
)

var errUntold = errors.New("the reader has not told this setting")

// Setting answers from what the reader said on connecting, since asking for everything can take 10 s.
func (d *driver) Setting(name string) readers.Setting {
	// What a reader that does not tell is taken to have. Its events and inputs stay on.
	usual, known := map[string][]byte{
		keepaliveSetting: keepaliveSpec(0), holdSetting: holdSpec(false), monitorSetting: linkMonitor(false),
		eventsSetting: d.eventSpec(allOn), inputsSetting: d.inputSpec(allOn),
	}[name]
	if !known {
		return readers.Setting{}
	}
	var lapse []byte
	if name == monitorSetting {
		lapse = usual // withoutLinkMonitor may have been cut short
	}
	return readers.Setting{
		Default: usual, AfterRestart: lapse,
		Get: func() ([]byte, error) {
			if d.settings[name] == nil {
				return nil, errUntold
			}
			return d.settings[name], nil
		},
		Set: func(value []byte) error {
			delete(d.settings, name) // without an answer, it is not known
			err := d.setConfig(value)
			if err == nil {
				d.settings[name] = value
			}
			return err
		},
	}
}

// settingsIn returns those that a configuration tells.
func (d *driver) settingsIn(c config) map[string][]byte {
	told := map[string][]byte{keepaliveSetting: c.keepalive, holdSetting: c.hold, monitorSetting: c.linkMonitor}
	if c.events != nil {
		told[eventsSetting] = d.eventSpec(func(kind int) bool { return c.events[kind] })
	}
	if c.inputsEnabled != nil {
		told[inputsSetting] = d.inputSpec(func(number int) bool { return c.inputsEnabled[number] })
	}
	return told
}

// borrowSettings sends them one by one, so that a reader that refuses one still takes the others.
func (d *driver) borrowSettings() error {
	for _, s := range []struct {
		name    string
		value   []byte
		applies bool
	}{
		{keepaliveSetting, keepaliveSpec(d.KeepAlive), true},
		{eventsSetting, d.eventSpec(allOn), true},
		{inputsSetting, d.inputSpec(allOn), d.caps.Inputs > 0},
		{holdSetting, holdSpec(d.HoldReports), d.caps.HoldsReports},
		{monitorSetting, linkMonitor(true), d.extensions == impinj && d.HoldReports},
	} {
		if !s.applies {
			continue
		}
		err := d.Borrow(s.name, s.value)
		if gone := d.Optional(err); gone != nil {
			return gone
		}
		if err != nil {
			d.Settings.Log.Warn("the reader does without a setting", "setting", s.name, "error", err)
		}
	}
	return nil
}

func allOn(int) bool { return true }

// eventSpec sets the kinds of event that the driver has a use for.
func (d *driver) eventSpec(on func(kind int) bool) []byte {
	const inputEvents, roSpecEvents, bufferWarnings, exceptions, antennaEvents = 1, 2, 3, 4, 8
	kinds := []int{roSpecEvents, exceptions, antennaEvents}
	if d.caps.Inputs > 0 {
		kinds = append(kinds, inputEvents)
	}
	if d.caps.warnsOfFill {
		kinds = append(kinds, bufferWarnings)
	}
	var states []byte
	for _, kind := range kinds {
		states = append(states, param(pEventNotificationState, uint16(kind), flag(on(kind)))...)
	}
	return param(pEventNotificationSpec, states)
}

func (d *driver) inputSpec(enabled func(number int) bool) (params []byte) {
	const stateIsIgnored uint8 = 0
	for number := 1; number <= d.caps.Inputs; number++ {
		params = append(params, param(pGPIState, uint16(number), flag(enabled(number)), stateIsIgnored)...)
	}
	return params
}

// keepaliveSpec turns keepalives off with an interval of 0.
func keepaliveSpec(interval time.Duration) []byte {
	return param(pKeepaliveSpec, interval > 0, uint32(interval.Milliseconds()))
}

func holdSpec(on bool) []byte { return param(pEventsAndReports, flag(on)) }
