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

	powers      []powerStep // from the lowest
	hopping     bool
	warnsOfFill bool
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

var makers = map[uint32]string{impinj: "Impinj", 161: "Zebra", 10642: "Zebra"}

var impinjModels = map[uint32]string{
	2001001: "R220", 2001002: "R420", 2001003: "xPortal", 2001007: "xArray", 2001008: "xSpan", 2001009: "R120", 2001052: "R700",
}

func modelName(manufacturer, model uint32) string {
	maker := cmp.Or(makers[manufacturer], fmt.Sprint("manufacturer ", manufacturer))
	if name := impinjModels[model]; manufacturer == impinj && name != "" {
		return maker + " " + name
	}
	return fmt.Sprint(maker, " model ", model)
}

func (d *driver) getCapabilities() (capabilities, error) {
	const everything uint8 = 0
	return fetch(d, answerTimeout, parseCapabilities, getCapabilities, everything)
}

func parseCapabilities(d *decoder) capabilities {
	const fillWarningBit, holdingBit = 0x40, 0x08
	c := capabilities{PowerDBm: []float64{}, Modes: []rfMode{}}
	for p := range d.params() {
		switch p.kind {
		case pGeneralCapabilities:
			c.parseGeneral(&p)
		case pLLRPCapabilities:
			flags := p.u8()
			c.warnsOfFill, c.HoldsReports = flags&fillWarningBit != 0, flags&holdingBit != 0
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
	c.Model = modelName(c.Manufacturer, c.ModelNumber)
	for p := range d.params() {
		if p.kind == pGPIOCapabilities {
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
