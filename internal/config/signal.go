package config

import (
	"fmt"
	"maps"
	"math"
	"slices"
)

// MinSignal is a reader's keys that leave out weak reads.
type MinSignal struct {
	MinRSSI        *float64          `json:"min_rssi_dbm" doc:"Leave out reads that are weaker than this, such as -70. It needs a reader that reports dBm."`
	AntennaMinRSSI map[uint8]float64 `json:"antenna_min_rssi_dbm,omitempty" doc:"The same for single antennas, by number. It overrides min_rssi_dbm."`
}

// MinRSSIOf returns the weakest signal that counts on an antenna, if one is set.
func (m *MinSignal) MinRSSIOf(antenna int) (dBm float64, set bool) {
	if dBm, set = m.AntennaMinRSSI[uint8(antenna)]; set && antenna > 0 && antenna <= math.MaxUint8 {
		return dBm, true
	}
	if m.MinRSSI == nil {
		return 0, false
	}
	return *m.MinRSSI, true
}

func (l *loader) checkMinSignal(path string, m MinSignal) {
	check := func(key string, dBm float64) {
		if !(dBm >= -128 && dBm < 0) {
			l.refuse(path+"."+key, "must be a negative number down to -128, such as -70; a tag's signal is always below 0 dBm")
		}
	}
	if m.MinRSSI != nil {
		check("min_rssi_dbm", *m.MinRSSI)
	}
	for _, antenna := range slices.Sorted(maps.Keys(m.AntennaMinRSSI)) {
		key := fmt.Sprint("antenna_min_rssi_dbm.", antenna)
		check(key, m.AntennaMinRSSI[antenna])
		if antenna == 0 {
			l.refuse(path+"."+key, "antennas are numbered from 1; min_rssi_dbm covers the whole reader")
		}
	}
}
