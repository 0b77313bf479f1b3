package llrpsim

import (
	"cmp"
	"encoding/binary"
	"slices"
)

// model is what the reader can do, as its capabilities say.
type model struct {
	capabilities []byte // without the status

	maker, antennas, inputs, outputs int
	clock, holds                     bool
	powers                           map[int]int // hundredths of a dBm, by index
	fullPower                        int         // an index
	hopTable                         int         // 0 if it does not hop
	channels                         int
	modes                            []int
	sensitivities                    map[int]int // dB, by index
	filters                          int
}

func newModel(q Quirks) model {
	body := q.Capabilities
	if body == nil {
		body = capabilities(q)
	}
	c, no := parse(paramRules().named["Capabilities"], body)
	if no != nil {
		panic("llrpsim: " + no.text)
	}
	_, _, afterStatus := cutParam(body)
	general, gpio := c.find("GeneralCapabilities"), c.find("GPIOCapabilities")
	m := model{
		capabilities: afterStatus, maker: general.number("maker"), antennas: general.number("antennas"),
		inputs: gpio.number("inputs"), outputs: gpio.number("outputs"),
		clock: general.flag("clock"), holds: c.find("LLRPCapabilities").flag("holds"),
		powers: map[int]int{}, hopTable: c.find("HopTable").number("id"),
		channels:      cmp.Or(c.find("HopTable"), c.find("FixedTable")).number("khz"),
		sensitivities: map[int]int{}, filters: c.find("Gen2Capabilities").number("filters"),
	}
	for _, p := range c.all("Power") {
		m.powers[p.number("index")], m.fullPower = p.number("value"), p.number("index")
	}
	for _, s := range c.all("Sensitivity") {
		m.sensitivities[s.number("index")] = s.number("value")
	}
	for _, mode := range c.all("Mode") {
		m.modes = append(m.modes, mode.number("id"))
	}
	return m
}

// capabilities describes a reader that sends with 10 to 30 dBm, in steps of a half.
func capabilities(q Quirks) []byte {
	const r220, fx9600 = 2001001, 96008
	antennas, ports := cmp.Or(q.Antennas, 2), 4
	if q.NoGPIO {
		ports = 0
	}
	var protocols, powers, kHz []byte
	for id := 1; id <= antennas; id++ {
		protocols = append(protocols, build("AntennaProtocols", id, []byte{1})...)
	}
	for step := range 41 {
		index := step + 1
		if q.PowerFromZero {
			index = step
		}
		powers = append(powers, build("Power", index, 1000+50*step)...)
	}
	product, sensitivities := fx9600, build("Sensitivity", 1, 0)
	if q.Manufacturer != Zebra {
		product = r220
		for dB := 10; dB <= 50; dB++ {
			sensitivities = append(sensitivities, build("Sensitivity", dB-8, dB)...)
		}
	}
	country, standard, channels := 840, 1, []uint32{915250, 902750, 927250, 909750, 921750}
	if q.FixedChannels {
		country, standard, channels = 276, 2, []uint32{865700, 866300, 866900, 867500}
	}
	for _, channel := range channels {
		kHz = binary.BigEndian.AppendUint32(kHz, channel)
	}
	frequencies := build("Frequencies", true, build("HopTable", cmp.Or(q.HopTable, 1), kHz))
	if q.FixedChannels {
		frequencies = build("Frequencies", false, build("FixedTable", kHz))
	}
	modes := build("ModeTable", build("Mode", 1002, 1, false, 2, 0, 3, 274000, 2000, 20000, 20000, 0),
		build("Mode", 3, 1, false, 3, 0, 3, 170600, 2000, 20000, 20000, 0))
	return slices.Concat(
		build("Status", 0, []byte{}),
		build("GeneralCapabilities", antennas, false, !q.NoClock, cmp.Or(q.Manufacturer, Impinj), product, []byte("simulated"),
			sensitivities, build("GPIOCapabilities", ports, ports), protocols),
		build("LLRPCapabilities", false, true, false, false, !q.NoHolding, 1, 0, 1, maxAISpecs, 1, maxAccessSpecs, maxOperations),
		build("RegulatoryCapabilities", country, standard, build("Band", powers, frequencies, modes)),
		build("Gen2Capabilities", false, false, 2))
}
