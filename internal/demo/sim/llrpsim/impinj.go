package llrpsim

import (
	"math"
	"slices"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
)

const impinjGrammar = `
ImpinjRequestedData 25882/21 what:32
ImpinjSearchMode 25882/23 mode:16
ImpinjChannels 25882/26 mode:16 -:16 channels:16v
ImpinjTemperature 25882/37 celsius:16
ImpinjLinkMonitor 25882/38 on:16 threshold:16
ImpinjContent 25882/50 ImpinjEnableTID|ImpinjEnablePhase|ImpinjEnableRSSI|ImpinjEnableDoppler*
ImpinjEnableTID 25882/51 on:16
ImpinjEnablePhase 25882/52 on:16
ImpinjEnableRSSI 25882/53 on:16
ImpinjTID 25882/55 tid:16v
ImpinjPhase 25882/56 angle:16
ImpinjRSSI 25882/57 hundredths:16
ImpinjEnableDoppler 25882/67 on:16
ImpinjDoppler 25882/68 sixteenths:16`

// Impinj's search modes.
const (
	dualTarget      = 2
	tagFocus        = 3
	dualTargetReset = 6
)

// linkMonitor makes an Impinj hang up on a client that does not answer its keepalives, which it otherwise ignores.
type linkMonitor struct {
	on        bool
	threshold int
}

func (r *Reader) configureImpinj(a *antenna, c *node) *refusal {
	const fromList, longestList = 2, 4
	if mode := c.find("ImpinjSearchMode"); mode != nil {
		if a.searchMode = mode.number("mode"); a.searchMode == 4 || a.searchMode > dualTargetReset {
			return refuse(fieldError, "there is no search mode %d", a.searchMode)
		}
	}
	list := c.find("ImpinjChannels")
	if list.flag("mode") && r.model.hopTable != 0 {
		return refuse(fieldError, "the region has no fixed channels")
	}
	if list.number("mode") == fromList {
		a.channels = list.list("channels", 2)
		if len(a.channels) == 0 || len(a.channels) > longestList || slices.Min(a.channels) < 1 || slices.Max(a.channels) > r.model.channels {
			return refuse(fieldError, "the list of channels does not fit the region")
		}
	}
	return nil
}

// checkImpinj has the rules of the guide's table 3.1 and section 3.1.5.
func checkImpinj(antennas []antenna) *refusal {
	for _, a := range antennas {
		if slices.ContainsFunc(a.filters, func(f *node) bool { return f.flag("truncate") }) {
			return refuse(fieldError, "a filter's truncation must be unspecified")
		}
		if first := antennas[0]; a.mode != first.mode || a.channel != first.channel || len(a.filters) != len(first.filters) {
			return refuse(fieldError, "the mode, the channel and the filters must be the same on all antennas")
		}
	}
	return nil
}

// impinjFields returns what an Impinj adds to a read. Phase and Doppler are not simulated: they are always the same.
func impinjFields(content *node, tag *sim.Tag, dBm float64) (b []byte) {
	const angle, shift = 1985, -200 // 174.46°, -12.5 Hz
	if content.find("ImpinjEnableTID").flag("on") {
		b = append(b, build("ImpinjTID", tag.Memory(sim.TID))...)
	}
	if content.find("ImpinjEnablePhase").flag("on") {
		b = append(b, build("ImpinjPhase", angle)...)
	}
	if content.find("ImpinjEnableRSSI").flag("on") {
		b = append(b, build("ImpinjRSSI", int(math.Round(100*dBm)))...)
	}
	if content.find("ImpinjEnableDoppler").flag("on") {
		b = append(b, build("ImpinjDoppler", shift)...)
	}
	return b
}

// impinjConfig returns the parts of the configuration that a request asks for.
func (r *Reader) impinjConfig(request *node) (b []byte) {
	const all, temperature, monitor = 2000, 2004, 2005
	what := request.find("ImpinjRequestedData").number("what")
	if what == 0 && !request.flag("what") {
		what = all
	}
	if what == all || what == temperature {
		b = build("ImpinjTemperature", r.celsius)
	}
	if what == all || what == monitor {
		b = append(b, build("ImpinjLinkMonitor", r.monitor.on, r.monitor.threshold)...)
	}
	return b
}
