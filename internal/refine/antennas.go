package refine

import "time"

// lateReads is how long after an antenna's loss its last reads may still come. A later one shows that it is back.
const lateReads = 3 * time.Second

// antennaState is what a reader last said of an antenna.
type antennaState struct {
	lost  bool
	since time.Time
}

func (r *Reader) setAntenna(antenna int, connected bool, now time.Time) {
	r.antennas[antenna] = antennaState{lost: !connected, since: now}
	r.Tracker.Antenna(antenna, connected, now)
	r.site.Locator.Antenna(r.config.Name, antenna, connected, now)
	r.plan(now)
}

// heardOn takes a live read, since not every reader says that an antenna is connected.
func (r *Reader) heardOn(antenna int, now time.Time) {
	if len(r.antennas) == 0 || antenna == 0 {
		return
	}
	if state, known := r.antennas[antenna]; !known || state.lost && now.Sub(state.since) > lateReads {
		r.setAntenna(antenna, true, now)
	}
}

// Sees reports false if the reader's antennas in a zone are all lost. With "", it asks about all of its antennas.
func (r *Reader) Sees(zone string) bool {
	lost := false
	for antenna, state := range r.antennas {
		if zone == "" || r.config.ZoneOf(antenna) == zone {
			if !state.lost {
				return true
			}
			lost = true
		}
	}
	return !lost
}

// StartRound comes before the reads of an inventory command, on a reader that is not otherwise scanning.
func (r *Reader) StartRound() {
	r.Tracker.StartRound()
	r.site.Locator.StartRound(r.config.Name)
}

// EndRound comes after them, and lets the tags go that too many rounds in a row have missed.
func (r *Reader) EndRound(now time.Time) {
	r.Tracker.EndRound(now)
	r.site.Locator.EndRound(r.config.Name, now)
	r.plan(now)
}
