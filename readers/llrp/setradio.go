package llrp

import (
	"cmp"
	"maps"
	"reflect"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
)

// radioChange is the arguments of set_radio.
type radioChange struct {
	Power        *float64           `json:"power_dbm" doc:"The power of all antennas."`
	AntennaPower map[uint16]float64 `json:"antenna_power_dbm,omitempty" doc:"The power of single antennas, by number."`
	UseAntennas  []uint16           `json:"use_antennas,omitempty" range:"1..255" len:"1..255" doc:"The antennas to scan with."`
	Reset        bool               `json:"reset" default:"false" doc:"Go back to the config's values first."`
}

// applyTo leaves what the change does not name.
func (a radioChange) applyTo(old coverage) coverage {
	c := coverage{Power: old.Power, AntennaPower: map[uint16]float64{}, UseAntennas: old.UseAntennas}
	if a.Power == nil {
		maps.Copy(c.AntennaPower, old.AntennaPower)
	} else {
		c.Power = a.Power
	}
	maps.Copy(c.AntennaPower, a.AntennaPower)
	if a.UseAntennas != nil {
		c.UseAntennas = a.UseAntennas
	}
	return c
}

type radioState struct {
	Antennas []antennaPower `json:"antennas" doc:"Those in use."`
}

type antennaPower struct {
	Antenna  int      `json:"antenna"`
	PowerDBm *float64 `json:"power_dbm,omitempty"`
}

// override is what set_radio has put in place of the config's values. It lasts while those stay the same.
type override struct {
	configured, chosen coverage
}

func (d *driver) configured() coverage { return d.Settings.Options.(*options).coverage }

// cover plans the radio anew, or changes nothing.
func (d *driver) cover(c coverage) error {
	o := d.options
	o.coverage = c
	planned, err := planRadio(o, d.caps, d.found)
	if err == nil {
		d.coverage, d.radio = c, planned
	}
	return err
}

// restoreRadio plans the radio for a new connection.
func (d *driver) restoreRadio() error {
	if err := d.cover(d.configured()); err != nil {
		return err
	}
	if o := d.memory.override; o != nil && (!reflect.DeepEqual(o.configured, d.configured()) || d.cover(o.chosen) != nil) {
		d.Settings.Log.Info("what set_radio chose no longer applies, since the config or the reader has changed")
		d.memory.override = nil
	}
	return nil
}

func (d *driver) setRadio(a radioChange) (radioState, error) {
	before, base := d.coverage, d.coverage
	if a.Reset {
		base = d.configured()
	}
	if err := d.cover(a.applyTo(base)); err != nil {
		return radioState{}, readers.OutOfRange.Errorf("%v", err)
	}
	// A choice that the reader refuses would keep it offline, and so out of reach of the next command.
	spec := d.inventorySpec()
	if err := cmp.Or(d.add(&spec), d.clear()); err != nil {
		return radioState{}, cmp.Or(d.cover(before), err)
	}
	d.memory.override = &override{d.configured(), d.coverage}
	d.publishAntennas(event.Time{})
	return d.radioState(), nil
}

func (d *driver) radioState() (s radioState) {
	for _, id := range d.radio.antennas {
		dBm := d.found.antenna(id).PowerDBm
		if t, ok := d.radio.transmitters[id]; ok {
			dBm = d.caps.dBm(int(t.power))
		}
		s.Antennas = append(s.Antennas, antennaPower{id, dBm})
	}
	return s
}
