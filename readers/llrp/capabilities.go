package llrp

import (
	"cmp"
	"fmt"
	"slices"
)

// maxPorts bounds the antennas, inputs and outputs that are used, whatever number a reader claims.
const maxPorts = 255

// capabilities is what a reader can do, and the result of get_capabilities.
type capabilities struct {
	Manufacturer uint32     `json:"manufacturer" doc:"Its IANA enterprise number."`
	ModelNumber  uint32     `json:"model_number"`
	Model        string     `json:"model"`
	Firmware     string     `json:"firmware"`
	Antennas     int        `json:"antennas"`
	Inputs       int        `json:"inputs"`
	Outputs      int        `json:"outputs"`
	Clock        bool       `json:"clock" doc:"Whether it has a UTC clock."`
	HoldsReports bool       `json:"holds_reports" doc:"Whether it can hold reports while no client is connected."`
	Country      int        `json:"country" doc:"The ISO 3166 number."`
	Standard     string     `json:"standard" doc:"The radio regulation that it follows."`
	PowerDBm     []float64  `json:"power_dbm" doc:"Each power that it can send with, from the lowest."`
	HopTables    []hopTable `json:"hop_tables,omitempty" doc:"Where it hops between frequencies."`
	FixedKHz     []uint32   `json:"fixed_khz,omitempty" doc:"Where it does not: the frequencies of its channels."`
	Modes        []rfMode   `json:"modes"`

	SensitivityDB []int `json:"sensitivity_db" doc:"Each step by which its receiver can be made less sensitive."`
	Filters       int   `json:"filters" doc:"How many EPC prefixes it can filter by; 0 is no limit."`

	powers        []powerStep // from the lowest
	sensitivities []uint16    // the index of each in SensitivityDB
	operations    uint32      // in one AccessSpec; 0 is no limit
	hopping       bool
	warnsOfFill   bool
}

type hopTable struct {
	ID  int      `json:"id"`
	KHz []uint32 `json:"khz"`
}

type rfMode struct {
	ID            uint32 `json:"id"`
	BitsPerSecond uint32 `json:"bits_per_second" doc:"From the tag."`
}

type powerStep struct {
	index      int
	hundredths int16 // of a dBm
}

func (s powerStep) dBm() float64 { return float64(s.hundredths) / 100 }

var standards = []string{
	"unspecified", "FCC Part 15", "ETSI 302 208", "ETSI 300 220", "Australia LIPD 1 W", "Australia LIPD 4 W",
	"Japan ARIB STD T89", "Hong Kong OFTA 1049", "Taiwan DGT LP0002", "Korea MIC Article 5-2",
}

// maker returns the number that the manufacturer's extensions go by.
func (c *capabilities) maker() uint32 {
	if c.Manufacturer == zebraLater {
		return zebra
	}
	return c.Manufacturer
}

func (c *capabilities) modelName() string {
	switch name := impinjModels[c.ModelNumber]; {
	case c.maker() == impinj:
		return "Impinj " + cmp.Or(name, fmt.Sprint("model ", c.ModelNumber))
	case c.maker() == zebra:
		return fmt.Sprint("Zebra model ", c.ModelNumber)
	}
	return fmt.Sprint("manufacturer ", c.Manufacturer, " model ", c.ModelNumber)
}

func (d *driver) getCapabilities() (capabilities, error) {
	const everything uint8 = 0
	return fetch(d, answerTimeout, parseCapabilities, getCapabilities, everything)
}

func parseCapabilities(d *decoder) capabilities {
	const fillWarningBit, holdingBit = 0x40, 0x08
	c := capabilities{PowerDBm: []float64{}, Modes: []rfMode{}, SensitivityDB: []int{}}
	for p := range d.params() {
		switch p.kind {
		case pGeneralCapabilities:
			c.parseGeneral(&p)
		case pLLRPCapabilities:
			flags := p.u8()
			c.warnsOfFill, c.HoldsReports = flags&fillWarningBit != 0, flags&holdingBit != 0
			p.skip(19) // its other limits
			c.operations = p.u32()
		case pGen2Capabilities:
			p.skip(1)
			c.Filters = p.u16()
		case pRegulatoryCapabilities:
			c.parseRegulatory(&p)
		}
	}
	slices.SortStableFunc(c.powers, func(a, b powerStep) int { return cmp.Compare(a.hundredths, b.hundredths) })
	for _, step := range c.powers {
		c.PowerDBm = append(c.PowerDBm, step.dBm())
	}
	return c
}

func (c *capabilities) parseGeneral(d *decoder) {
	const clockBit = 0x4000
	c.Antennas, c.Clock = min(d.u16(), maxPorts), d.u16()&clockBit != 0
	c.Manufacturer, c.ModelNumber, c.Firmware = d.u32(), d.u32(), d.text()
	c.Model = c.modelName()
	for p := range d.params() {
		switch p.kind {
		case pSensitivityTableEntry:
			c.sensitivities, c.SensitivityDB = append(c.sensitivities, uint16(p.u16())), append(c.SensitivityDB, int(p.s16()))
		case pGPIOCapabilities:
			c.Inputs, c.Outputs = min(p.u16(), maxPorts), min(p.u16(), maxPorts)
		}
	}
}

func (c *capabilities) parseRegulatory(d *decoder) {
	c.Country = d.u16()
	if standard := d.u16(); standard < len(standards) {
		c.Standard = standards[standard]
	} else {
		c.Standard = fmt.Sprint("standard ", standard)
	}
	for p := range d.params() {
		if p.kind == pUHFBandCapabilities {
			c.parseBand(&p)
		}
	}
}

func (c *capabilities) parseBand(d *decoder) {
	for p := range d.params() {
		switch p.kind {
		case pPowerTableEntry:
			c.powers = append(c.powers, powerStep{p.u16(), p.s16()})
		case pFrequencyInformation:
			c.parseFrequencies(&p)
		case pModeTable:
			c.parseModes(&p)
		}
	}
}

func (c *capabilities) parseFrequencies(d *decoder) {
	c.hopping = d.flag()
	for p := range d.params() {
		switch p.kind {
		case pHopTable:
			id := p.u8()
			p.skip(1)
			c.HopTables = append(c.HopTables, hopTable{id, p.u32s()})
		case pFixedFrequencyTable:
			c.FixedKHz = p.u32s()
		}
	}
}

func (c *capabilities) parseModes(d *decoder) {
	for p := range d.params() {
		if p.kind == pModeTableEntry {
			id := p.u32()
			p.skip(4) // divide ratio, coding, modulation and spectral mask
			c.Modes = append(c.Modes, rfMode{id, p.u32()})
		}
	}
}

// channels returns the hop table with this id, or else the first. A reader that does not hop has one table, with id 0.
func (c *capabilities) channels(hopTableID int) hopTable {
	if !c.hopping || len(c.HopTables) == 0 {
		return hopTable{KHz: c.FixedKHz}
	}
	return c.HopTables[max(slices.IndexFunc(c.HopTables, func(t hopTable) bool { return t.ID == hopTableID }), 0)]
}

// dBm returns the power that an index stands for, or nil.
func (c *capabilities) dBm(index int) *float64 {
	for _, step := range c.powers {
		if step.index == index {
			return new(step.dBm())
		}
	}
	return nil
}
