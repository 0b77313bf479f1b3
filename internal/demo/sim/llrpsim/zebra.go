package llrpsim

import "time"

const zebraGrammar = `
ZebraAntennaConfig 161/703 ZebraStopCondition?
ZebraStopCondition 161/704 rounds:8 value:16
ZebraContent 161/708 zone:1 zone_name:1 port:1 phase:1 gps:1 mlt:1 -:26
ZebraPhase 161/709 angle:16`

// zebraDwell is how long a Zebra stays on an antenna. With 0 it goes round them all in each interval, as other readers do.
func zebraDwell(stop *node) time.Duration {
	switch {
	case stop == nil:
		return time.Second
	case stop.flag("rounds"):
		return 0
	}
	return time.Duration(stop.number("value")) * time.Millisecond
}

// zebraFields returns what a Zebra adds to a read. The phase is not simulated: it is always the same.
func zebraFields(content *node) []byte {
	const quarterTurnBack = -0x4000
	if !content.flag("phase") {
		return nil
	}
	return build("ZebraPhase", quarterTurnBack)
}

// wireZebra gives it inputs that cannot be disabled, and that are high while nothing is connected.
func (r *Reader) wireZebra() {
	for port := 1; port <= r.model.inputs; port++ {
		r.inputsOn[port] = true
		if _, wired := r.high[port]; !wired {
			r.high[port] = true
		}
	}
}
