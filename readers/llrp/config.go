package llrp

import (
	"fmt"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

// What GET_READER_CONFIG can ask for.
const (
	wholeConfig     uint8 = 0
	identification  uint8 = 1
	antennaStates   uint8 = 2
	antennaSettings uint8 = 3
	configState     uint8 = 7
	keepaliveState  uint8 = 8
	inputStates     uint8 = 9
	outputStates    uint8 = 10
	holdState       uint8 = 11
)

// everyPort stands for all antennas, inputs or outputs.
const everyPort uint16 = 0

// config is how a reader is set, and the result of get_config.
type config struct {
	ID           event.Hex       `json:"id,omitempty" doc:"Usually its MAC address, as an EUI-64."`
	Antennas     []antennaConfig `json:"antennas" doc:"The reader's own settings, which the config keys override while it scans."`
	Inputs       event.Inputs    `json:"inputs" doc:"Those that are enabled."`
	OutputsOn    []int           `json:"outputs_on"`
	KeepaliveMS  uint32          `json:"keepalive_ms" doc:"0 if keepalives are off."`
	HoldsReports bool            `json:"holds_reports"`

	celsius *float64

	// These are nil if the reader does not tell them.
	keepalive, hold, linkMonitor []byte // as parameters
	events, inputsEnabled        map[int]bool
}

type antennaConfig struct {
	Antenna    int      `json:"antenna"`
	Connected  *bool    `json:"connected,omitempty"`
	GainDBi    float64  `json:"gain_dbi"`
	PowerDBm   *float64 `json:"power_dbm,omitempty"`
	HopTable   int      `json:"hop_table"`
	Channel    int      `json:"channel" doc:"From 1, where the reader does not hop."`
	Mode       int      `json:"mode"`
	Session    int      `json:"session"`
	Population int      `json:"population" doc:"The number of tags that it expects."`

	powerIndex *int
}

func (d *driver) askConfig(timeout time.Duration, part uint8, custom []byte) ([]byte, error) {
	return d.ask(timeout, getConfig, everyPort, part, everyPort, everyPort, custom)
}

func (d *driver) getConfig(timeout time.Duration, part uint8, custom ...byte) (config, error) {
	body, err := d.askConfig(timeout, part, custom)
	if err != nil {
		return config{}, err
	}
	return d.decodeConfig(body)
}

func (d *driver) decodeConfig(body []byte) (config, error) {
	c, err := decode(body, parseConfig)
	for i, a := range c.Antennas {
		if a.powerIndex != nil {
			c.Antennas[i].PowerDBm = d.caps.dBm(*a.powerIndex)
		}
	}
	if err != nil {
		return c, fmt.Errorf("%s: %w", getConfig, err)
	}
	return c, nil
}

// showConfig asks for every part but the antennas' states, which are known and can take 10 s.
func (d *driver) showConfig() (config, error) {
	var body []byte
	for _, part := range []uint8{identification, antennaSettings, keepaliveState, inputStates, outputStates, holdState} {
		if part == inputStates && d.caps.Inputs == 0 || part == outputStates && d.caps.Outputs == 0 {
			continue // an xArray would not even answer (Octane 4.1.1)
		}
		params, err := d.askConfig(answerTimeout, part, nil)
		if err != nil && (part == identification || !refused(err)) {
			return config{}, err
		}
		body = append(body, params...)
	}
	c, err := d.decodeConfig(body)
	for number := 1; number <= d.caps.Antennas; number++ {
		if state, known := d.antennas[number]; known {
			a := c.antenna(number)
			a.Connected, a.GainDBi = &state.on, d.found.antenna(number).GainDBi
		}
	}
	return c, err
}

// setConfig changes the settings that params name. A reader takes all of them or none.
func (d *driver) setConfig(params []byte) error {
	const resetToFactory = false
	return d.order(setConfig, flag(resetToFactory), params)
}

func parseConfig(d *decoder) config {
	c := config{Antennas: []antennaConfig{}, Inputs: event.Inputs{High: []int{}, Low: []int{}}, OutputsOn: []int{}}
	for p := range d.params() {
		switch p.kind {
		case pIdentification:
			p.skip(1) // whether it is a MAC address or an EPC
			c.ID = p.vector(1)
		case pAntennaProperties:
			connected := p.flag()
			a := c.antenna(p.u16())
			a.Connected, a.GainDBi = &connected, float64(p.s16())/100
		case pAntennaConfiguration:
			c.antenna(p.u16()).parse(&p)
		case pGPIState:
			c.parseInput(&p)
		case pGPOWriteData:
			if port, on := p.u16(), p.flag(); on {
				c.OutputsOn = append(c.OutputsOn, port)
			}
		case pEventNotificationSpec:
			c.parseEvents(&p)
		case pKeepaliveSpec:
			c.keepalive = param(p.kind, p.rest)
			if periodic := p.u8() != 0; periodic {
				c.KeepaliveMS = p.u32()
			}
		case pEventsAndReports:
			c.HoldsReports = p.flag()
			c.hold = holdSpec(c.HoldsReports)
		case pCustom:
			if vendor, subtype := p.u32(), p.u32(); vendor == impinj {
				c.parseImpinj(subtype, &p)
			}
		}
	}
	return c
}

// antenna finds an antenna's entry, or adds an empty one.
func (c *config) antenna(id int) *antennaConfig {
	for i := range c.Antennas {
		if c.Antennas[i].Antenna == id {
			return &c.Antennas[i]
		}
	}
	if id > maxPorts {
		return &antennaConfig{}
	}
	c.Antennas = append(c.Antennas, antennaConfig{Antenna: id})
	return &c.Antennas[len(c.Antennas)-1]
}

func (c *config) parseEvents(d *decoder) {
	c.events = map[int]bool{}
	for p := range d.params() {
		if p.kind == pEventNotificationState {
			kind := p.u16()
			c.events[kind] = p.flag()
		}
	}
}

func (c *config) parseInput(d *decoder) {
	const low, high = 0, 1 // 2 is unknown
	port, enabled, state := d.u16(), d.flag(), d.u8()
	if c.inputsEnabled == nil {
		c.inputsEnabled = map[int]bool{}
	}
	switch c.inputsEnabled[port] = enabled; {
	case enabled && state == low:
		c.Inputs.Low = append(c.Inputs.Low, port)
	case enabled && state == high:
		c.Inputs.High = append(c.Inputs.High, port)
	}
}

func (a *antennaConfig) parse(d *decoder) {
	for p := range d.params() {
		switch p.kind {
		case pRFTransmitter:
			a.HopTable, a.Channel, a.powerIndex = p.u16(), p.u16(), new(p.u16())
		case pInventoryCommand:
			a.parseInventoryCommand(&p)
		}
	}
}

func (a *antennaConfig) parseInventoryCommand(d *decoder) {
	d.skip(1)
	for p := range d.params() {
		switch p.kind {
		case pRFControl:
			a.Mode = p.u16()
		case pSingulationControl:
			a.Session, a.Population = p.u8()>>6, p.u16()
		}
	}
}
