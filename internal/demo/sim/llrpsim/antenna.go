package llrpsim

import (
	"cmp"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
)

const (
	usualDBm        = -52.5 // of a tag that was not placed
	bestSensitivity = -80   // dBm, from which the sensitivity table counts
	session1Silence = 5 * time.Second
)

// antenna is how one is used.
type antenna struct {
	id, power, channel, sensitivity int // all but the first are indexes
	mode, session, population       int
	filters                         []*node

	searchMode int   // Impinj's
	channels   []int // Impinj's, in place of channel
}

// sessionOf names one of a tag's four inventoried flags.
type sessionOf struct {
	tag     *sim.Tag
	session int
}

// configure returns an antenna as the reader is set, and then as the configurations change it.
func (r *Reader) configure(id int, configurations []*node) (antenna, *refusal) {
	if id > r.model.antennas {
		return antenna{}, refuse(fieldError, "there is no antenna %d", id)
	}
	a := r.antennas[id]
	for _, c := range configurations {
		if c.number("id") != id && c.flag("id") {
			continue
		}
		if no := cmp.Or(r.configureRadio(&a, c), r.configureInventory(&a, c), r.configureImpinj(&a, c)); no != nil {
			return a, no
		}
	}
	return a, nil
}

func (r *Reader) configureRadio(a *antenna, c *node) *refusal {
	if receiver := c.find("Receiver"); receiver != nil {
		a.sensitivity = receiver.number("index")
		if _, known := r.model.sensitivities[a.sensitivity]; !known {
			return refuse(fieldError, "the sensitivity is not in the capabilities")
		}
	}
	if t := c.find("Transmitter"); t != nil {
		a.power, a.channel = t.number("power"), t.number("channel")
		_, known := r.model.powers[a.power]
		if hops := r.model.hopTable != 0; !known || hops && t.number("table") != r.model.hopTable ||
			!hops && (a.channel < 1 || a.channel > r.model.channels) {
			return refuse(fieldError, "the power, hop table or channel is not in the capabilities")
		}
	}
	return nil
}

func (r *Reader) configureInventory(a *antenna, c *node) *refusal {
	if c.find("InventoryCommand").flag("state_aware") {
		return refuse(unsupportedParameter, "singulation cannot be state-aware")
	}
	if control := c.find("RFControl"); control != nil {
		if a.mode = control.number("mode"); !slices.Contains(r.model.modes, a.mode) {
			return refuse(fieldError, "the mode is not in the capabilities")
		}
	}
	if s := c.find("Singulation"); s != nil {
		a.session, a.population = s.number("session"), s.number("population")
	}
	if filters := c.all("Filter"); filters != nil {
		a.filters = filters
	}
	tooLong := func(f *node) bool { return f.find("FilterMask").number("mask") > 255 }
	if len(a.filters) > r.model.filters || slices.ContainsFunc(a.filters, tooLong) {
		return refuse(fieldError, "there may be %d filters, of at most 255 bits", r.model.filters)
	}
	return nil
}

// selects runs the filters, each of which selects, unselects or leaves the tags that match it, and those that do not.
func (a *antenna) selects(tag *sim.Tag) bool {
	selected := true
	for _, f := range a.filters {
		const actions = "SU S- -U U- US -S " // by their number
		mask, at := f.find("FilterMask"), 3*min(f.find("FilterAction").number("action"), 5)
		if !matches(tag, mask, nil, mask.vectors["mask"]) {
			at++
		}
		if actions[at] != '-' {
			selected = actions[at] == 'S'
		}
	}
	return selected
}

// hears reports whether a tag answers an antenna in this round, and how strongly.
func (r *Reader) hears(a antenna, tag *sim.Tag) (dBm float64, heard bool) {
	dBm, heard = usualDBm, a.id == 1
	if signals := r.placed[tag]; signals != nil {
		dBm, heard = signals[a.id]
	}
	if !heard || r.unplugged[a.id] || !a.selects(tag) {
		return 0, false
	}
	dBm += float64(r.model.powers[a.power]-r.model.powers[r.model.fullPower]) / 100
	if less := r.model.sensitivities[a.sensitivity]; less > 0 && dBm < float64(bestSensitivity+less) {
		return 0, false
	}
	if flag := (sessionOf{tag, a.session}); a.session > 0 && a.searchMode != dualTarget && a.searchMode != dualTargetReset {
		if at, read := r.readAt[flag]; read && (a.session > 1 || a.searchMode == tagFocus || time.Since(at) < session1Silence) {
			return 0, false
		}
		r.readAt[flag] = time.Now()
	}
	return dBm, true
}

// channelNow returns the channel that an antenna is on, from 1.
func (r *Reader) channelNow(a antenna) int {
	hops := int(time.Since(r.bootedAt) / (200 * time.Millisecond))
	switch {
	case r.model.hopTable != 0:
		return 1 + hops%r.model.channels
	case a.channels != nil:
		return a.channels[hops%len(a.channels)]
	}
	return a.channel
}
