package llrp

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
)

// radio is the config keys in the terms of one reader's tables.
type radio struct {
	antennas     []int            // those in use
	transmitters map[int][]byte   // the RFTransmitter of each antenna whose power is set
	channels     map[int][]uint32 // in kHz, by antenna; 0 is for a read that names none
	population   uint16
}

// planRadio refuses a key that the reader cannot follow, and says what it can do.
func planRadio(o options, caps capabilities, current config) (radio, error) {
	const usualPopulation = 32
	r := radio{transmitters: map[int][]byte{}, channels: map[int][]uint32{}}
	if err := checkAntennas("use_antennas", o.UseAntennas, caps); err != nil {
		return r, err
	}
	if err := checkAntennas("antenna_power_dbm", slices.Sorted(maps.Keys(o.AntennaPower)), caps); err != nil {
		return r, err
	}
	r.channels[0] = caps.channels(current.antenna(1).HopTable).KHz
	r.population = uint16(cmp.Or(current.antenna(1).Population, usualPopulation))
	for id := 1; id <= caps.Antennas; id++ {
		now := current.antenna(id)
		table := caps.channels(now.HopTable)
		r.channels[id] = table.KHz
		if len(o.UseAntennas) > 0 && !slices.Contains(o.UseAntennas, uint16(id)) {
			continue
		}
		r.antennas = append(r.antennas, id)
		key, dBm := "power_dbm", o.Power
		if own, ok := o.AntennaPower[uint16(id)]; ok {
			key, dBm = fmt.Sprint("antenna_power_dbm.", id), &own
		}
		if dBm == nil {
			continue
		}
		step, err := choosePower(caps.powers, *dBm)
		if err != nil {
			return r, fmt.Errorf("%s: %w", key, err)
		}
		r.transmitters[id] = param(pRFTransmitter, uint16(table.ID), uint16(max(now.Channel, 1)), uint16(step.index))
	}
	return r, nil
}

func checkAntennas(key string, ids []uint16, caps capabilities) error {
	for _, id := range ids {
		if id < 1 || int(id) > caps.Antennas {
			return fmt.Errorf("%s: the reader has antennas 1 to %d, and no antenna %d", key, caps.Antennas, id)
		}
	}
	return nil
}

// choosePower takes the highest step that is not above dBm, since a power is often a legal limit.
func choosePower(steps []powerStep, dBm float64) (chosen powerStep, err error) {
	if len(steps) == 0 {
		return chosen, fmt.Errorf("the reader lists no powers, so %g dBm cannot be set", dBm)
	}
	lowest, highest, wanted := steps[0], steps[len(steps)-1], math.Round(100*dBm)
	if inRange := wanted >= float64(lowest.hundredths) && wanted <= float64(highest.hundredths); !inRange {
		return chosen, fmt.Errorf("the reader can send with %g to %g dBm, and not with %g", lowest.dBm(), highest.dBm(), dBm)
	}
	for _, step := range steps {
		if float64(step.hundredths) <= wanted {
			chosen = step
		}
	}
	return chosen, nil
}
