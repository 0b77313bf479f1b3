package llrp

import "time"

// Zebra's extensions, which need no enabling. Their sizes are as measured on an FX9600, and differ from its guide.

const (
	zebra      uint32 = 161 // as Motorola, and in all its extensions
	zebraLater uint32 = 10642
)

// The subtypes of its custom parameters.
const (
	zebraAntennaConfig   uint32 = 703
	zebraStopCondition   uint32 = 704
	zebraContentSelector uint32 = 708
	zebraPhase           uint32 = 709
)

// zebraTurn is how long a Zebra stays on each antenna unless it is told otherwise.
const zebraTurn = time.Second

// zebraInventory goes at the end of an inventory command, and says when to go on to the next antenna.
func (s *roSpec) zebraInventory() []byte {
	const afterTime, afterRounds uint8 = 0, 1
	trigger, value := afterRounds, uint16(2)
	if s.least > 0 && !s.forOneTag { // else a crowded antenna could use up the whole time
		trigger, value = afterTime, uint16(antennaTurn.Milliseconds())
	}
	return customParam(zebra, zebraAntennaConfig, customParam(zebra, zebraStopCondition, trigger, value))
}

// zebraContent goes at the end of a report spec.
func (s *roSpec) zebraContent() []byte {
	const phase uint32 = 1 << 28
	if !s.phase {
		return nil
	}
	return customParam(zebra, zebraContentSelector, phase)
}

func (r *read) parseZebra(subtype uint32, d *decoder) {
	if whole := len(d.rest) >= 2; subtype == zebraPhase { // from -π to π, which wraps to a whole turn
		r.phase = degrees(uint16(d.u16()), whole)
	}
}
