package refine

import (
	"slices"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/refine/epc"
	"github.com/rfid-agent/rfid-agent/internal/refine/presence"
)

// excludes returns the config key that leaves a tag out, or "".
func (r *Reader) excludes(tag *event.Tag) string {
	include, exclude := r.config.Include, r.config.Exclude
	if len(include)+len(exclude) == 0 {
		return ""
	}
	Decode(tag)
	matches := func(pattern epc.Pattern) bool { return pattern.Match(tag) }
	switch {
	case slices.ContainsFunc(exclude, matches):
		return "exclude"
	case len(include) > 0 && !slices.ContainsFunc(include, matches):
		return "include"
	}
	return ""
}

// tooWeak reports whether a read is below its antenna's min_rssi_dbm. One without dBm never is.
func (r *Reader) tooWeak(e *event.Event) bool {
	least, set := r.config.MinRSSIOf(e.Antenna)
	signal := presence.Strongest(&e.Signal)
	return set && signal.Valid && signal.Float() < least
}
