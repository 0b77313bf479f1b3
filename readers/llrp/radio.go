package llrp

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
)

// radio is the config keys in the terms of one reader's tables. What no key sets is left to the reader.
type radio struct {
	antennas     []int               // those in use
	all          bool                // they are all that the reader has
	transmitters map[int]transmitter // by antenna
	frequencies  map[int][]uint32    // in kHz, by antenna; 0 is for a read that names none
	channels     []uint16            // from 1
	sensitivity  *uint16             // an index
	mode         *uint16
	population   uint16
}

type transmitter struct {
	hopTable, channel, power uint16 // all are indexes
}

// planRadio refuses a key that the reader cannot follow, and says what it can do.
func planRadio(o options, caps capabilities, current config) (radio, error) {
	const usualPopulation = 32
	r := radio{
		all: len(o.UseAntennas) == 0, mode: o.ReaderMode,
		population:  uint16(cmp.Or(current.antenna(1).Population, usualPopulation)),
		frequencies: map[int][]uint32{0: caps.channels(current.antenna(1).HopTable).KHz},
	}
	if o.Population != nil {
		r.population = *o.Population
	}
	for id := 1; id <= caps.Antennas; id++ {
		r.frequencies[id] = caps.channels(current.antenna(id).HopTable).KHz
		if r.all || slices.Contains(o.UseAntennas, uint16(id)) {
			r.antennas = append(r.antennas, id)
		}
	}
	return r, cmp.Or(
		checkAntennas("use_antennas", o.UseAntennas, caps),
		checkAntennas("antenna_power_dbm", slices.Sorted(maps.Keys(o.AntennaPower)), caps),
		checkMode(o.ReaderMode, caps),
		checkLimits(o, caps),
		r.chooseSensitivity(o.Sensitivity, caps),
		r.chooseChannels(o.Channels, caps),
		r.planTransmitters(o.coverage, caps, current),
	)
}

func checkAntennas(key string, ids []uint16, caps capabilities) error {
	for _, id := range ids {
		if id < 1 || int(id) > caps.Antennas {
			return fmt.Errorf("%s: the reader has antennas 1 to %d, and no antenna %d", key, caps.Antennas, id)
		}
	}
	return nil
}

func checkMode(mode *uint16, caps capabilities) error {
	var ids []uint32
	for _, m := range caps.Modes {
		ids = append(ids, m.ID)
	}
	if mode != nil && !slices.Contains(ids, uint32(*mode)) {
		return fmt.Errorf("reader_mode: the reader has %s, and not %d", inWords(ids), *mode)
	}
	return nil
}

func checkLimits(o options, caps capabilities) error {
	switch {
	case caps.Filters > 0 && len(o.Prefixes) > caps.Filters:
		return fmt.Errorf("epc_prefixes: the reader takes at most %d, and not %d; the key include has no limit", caps.Filters, len(o.Prefixes))
	case caps.operations == 1 && o.ReadTID && o.UserWords > 0:
		return errors.New("user_words: the reader does one operation with each read, so turn read_tid off")
	}
	return nil
}

func (r *radio) chooseSensitivity(dB *int, caps capabilities) error {
	if dB == nil {
		return nil
	}
	i := slices.Index(caps.SensitivityDB, *dB)
	if i < 0 {
		return fmt.Errorf("sensitivity_db: the reader has %s, and not %d", inWords(caps.SensitivityDB), *dB)
	}
	r.sensitivity = &caps.sensitivities[i]
	return nil
}

func (r *radio) chooseChannels(kHz []uint32, caps capabilities) error {
	for _, wanted := range kHz {
		i := slices.Index(caps.FixedKHz, wanted)
		switch {
		case caps.hopping:
			return fmt.Errorf("channels_khz: in its region (%s) the reader must hop over all channels", caps.Standard)
		case i < 0:
			return fmt.Errorf("channels_khz: the reader has %s, and not %d", inWords(caps.FixedKHz), wanted)
		}
		r.channels = append(r.channels, uint16(i+1))
	}
	return nil
}

// planTransmitters sets those of all antennas or of none, since an Impinj wants one channel on all (Octane 3.1.5).
func (r *radio) planTransmitters(c coverage, caps capabilities, current config) error {
	if c.Power == nil && len(c.AntennaPower) == 0 && r.channels == nil {
		return nil
	}
	r.transmitters = map[int]transmitter{}
	for _, id := range r.antennas {
		now := current.antenna(id)
		key, dBm, power := "power_dbm", c.Power, now.powerIndex
		if own, ok := c.AntennaPower[uint16(id)]; ok {
			key, dBm = fmt.Sprint("antenna_power_dbm.", id), &own
		}
		if dBm != nil {
			step, err := choosePower(caps.powers, *dBm)
			if err != nil {
				return fmt.Errorf("%s: %w", key, err)
			}
			power = &step.index
		}
		channel := uint16(max(now.Channel, 1))
		if r.channels != nil {
			channel = r.channels[0]
		}
		if power != nil {
			r.transmitters[id] = transmitter{uint16(caps.channels(now.HopTable).ID), channel, uint16(*power)}
		} else if r.channels != nil {
			return errors.New("channels_khz: LLRP sets a channel together with a power, and the reader does not tell its own: set power_dbm")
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

// inWords lists numbers, with a long run as its two ends: "0, 10 to 50".
func inWords[T int | uint32](numbers []T) string {
	const shortestRun = 4
	var words []string
	for len(numbers) > 0 {
		n := 1
		for n < len(numbers) && numbers[n] == numbers[n-1]+1 {
			n++
		}
		word := fmt.Sprint(numbers[0], " to ", numbers[n-1])
		if n < shortestRun {
			n, word = 1, fmt.Sprint(numbers[0])
		}
		words, numbers = append(words, word), numbers[n:]
	}
	return cmp.Or(strings.Join(words, ", "), "none")
}
