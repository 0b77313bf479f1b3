package llrp

import (
	"bytes"
	"cmp"
	"errors"
	"math"
	"slices"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

// Impinj's extensions. "Octane" with a number is a section of Impinj's Octane LLRP guide, version 5.12.

const impinj uint32 = 25882

// The subtypes of its custom parameters.
const (
	impinjRequestedData   uint32 = 21
	impinjSearchMode      uint32 = 23
	impinjChannelList     uint32 = 26
	impinjTemperature     uint32 = 37
	impinjLinkMonitor     uint32 = 38
	impinjContentSelector uint32 = 50
	impinjEnableTID       uint32 = 51
	impinjEnablePhase     uint32 = 52
	impinjEnableRSSI      uint32 = 53
	impinjTID             uint32 = 55
	impinjPhase           uint32 = 56
	impinjRSSI            uint32 = 57
	impinjEnableDoppler   uint32 = 67
	impinjDoppler         uint32 = 68
	impinjTIDParity       uint32 = 1566
)

// The search modes that the driver looks for.
const (
	singleTarget = "single_target"
	dualTarget   = "dual_target" // a tag answers again and again, in any session
	tagFocus     = "tag_focus"

	tagFocusSession uint8 = 1
)

var impinjSearchModes = map[string]uint16{singleTarget: 1, dualTarget: 2, tagFocus: 3, "dual_target_reset": 6}

var impinjModels = map[uint32]string{
	2001001: "R220", 2001002: "R420", 2001003: "xPortal", 2001007: "xArray", 2001008: "xSpan", 2001009: "R120", 2001052: "R700",
}

func impinjParam(subtype uint32, fields ...any) []byte {
	return customParam(impinj, subtype, fields...)
}

// enableImpinj holds for this connection only.
func (d *driver) enableImpinj() error {
	const enableExtensions, reserved = uint8(21), uint32(0)
	return d.order(customMessage, impinj, enableExtensions, reserved)
}

func checkSearchMode(o options) error {
	if o.SearchMode == tagFocus && o.Session != nil && *o.Session != tagFocusSession {
		return errors.New("search_mode: tag_focus works only in session 1, so leave session out")
	}
	return nil
}

// impinjInventory goes at the end of an inventory command.
func (s *roSpec) impinjInventory() (params []byte) {
	const fromList, reserved uint16 = 2, 0
	if mode, ok := impinjSearchModes[s.searchMode]; ok {
		params = impinjParam(impinjSearchMode, mode)
	}
	if s.radio.channels != nil {
		params = append(params, impinjParam(impinjChannelList, fromList, reserved, wordVector(wire.Marshal(s.radio.channels)))...)
	}
	return params
}

// impinjContent goes at the end of a report spec.
func (s *roSpec) impinjContent() []byte {
	enable := func(subtype uint32, on bool) []byte {
		if !on {
			return nil
		}
		return impinjParam(subtype, uint16(1))
	}
	return impinjParam(impinjContentSelector, slices.Concat(enable(impinjEnableTID, s.fastID),
		enable(impinjEnablePhase, s.phase), enable(impinjEnableRSSI, true), enable(impinjEnableDoppler, s.doppler)))
}

func (r *read) parseImpinj(subtype uint32, d *decoder) {
	switch whole := len(d.rest) >= 2; subtype {
	case impinjTID:
		if tid := d.vector(2); !hasParityError(d) {
			r.tid = tid
		}
	case impinjRSSI:
		r.fineRSSI = event.DBm{Hundredths: d.s16(), Valid: whole}
	case impinjPhase: // in 4096ths of a turn
		r.phase = degrees(uint16(d.u16()<<4), whole)
	case impinjDoppler: // in 16ths of a Hz
		r.doppler = event.Decimal{Hundredths: int32(math.Round(float64(d.s16()) * 100 / 16)), Valid: whole}
	}
}

// hasParityError reads what follows a TID. A damaged TID would pass for another tag's.
func hasParityError(d *decoder) bool {
	for p := range d.params() {
		if p.kind == pCustom && p.u32() == impinj && p.u32() == impinjTIDParity && p.flag() {
			return true
		}
	}
	return false
}

func (c *config) parseImpinj(subtype uint32, d *decoder) {
	switch subtype {
	case impinjTemperature:
		c.celsius = new(float64(d.s16()))
	case impinjLinkMonitor:
		c.linkMonitor = impinjParam(impinjLinkMonitor, d.take(4))
	}
}

// linkMonitor has the reader hang up after three keepalives without an answer. Only then does it begin to hold
// reports; until then it sends them into the dead link (Octane 4.3.12).
func linkMonitor(on bool) []byte {
	const enabled, disabled, missedAnswers uint16 = 1, 0, 3
	if on {
		return impinjParam(impinjLinkMonitor, enabled, missedAnswers)
	}
	return impinjParam(impinjLinkMonitor, disabled, uint16(0))
}

// withoutLinkMonitor is for the test of the antennas, which may outlast our monitor from an earlier
// connection. The guide does not promise that the reader counts our answers meanwhile.
func (d *driver) withoutLinkMonitor(ask func() (config, error)) (config, error) {
	const monitor uint32 = 2005
	if d.extensions != impinj || d.Settings.Visit {
		return ask()
	}
	before, err := d.getConfig(pollTimeout, configState, impinjParam(impinjRequestedData, monitor)...)
	ours := bytes.Equal(before.linkMonitor, linkMonitor(true))
	if ours {
		err = d.setConfig(linkMonitor(false))
	}
	if gone := d.Optional(err); gone != nil {
		return config{}, gone
	}
	found, err := ask()
	if ours {
		found.linkMonitor = before.linkMonitor
		err = cmp.Or(d.Optional(d.setConfig(before.linkMonitor)), err)
	}
	return found, err
}

func (d *driver) pollTemperature() error {
	const temperature uint32 = 2004
	if d.extensions != impinj {
		return nil
	}
	current, err := d.getConfig(pollTimeout, configState, impinjParam(impinjRequestedData, temperature)...)
	if current.celsius != nil {
		d.Temperature(*current.celsius)
	}
	return err
}
