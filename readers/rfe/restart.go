package rfe

import (
	"bytes"

	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

// volatile are requests for settings that a restart undoes. Not every reader says that it has restarted,
// so the driver looks at these before it has the presets run again.
var volatile = []struct {
	code    code
	payload []byte
}{
	{getAttenuation, nil}, {getFrequencies, nil}, {getSensitivity, nil}, {getLBT, nil}, {getAntennaSequence, nil},
	{getParam, wire.Marshal(paramRSSI)},
}

// sets reports whether a request may change one of the volatile settings.
func (c code) sets() bool {
	return c >= setAttenuation && c <= setLBT || c >= setAttenuationLegacy && c <= setParam || c == setAntennaSequence
}

// readVolatile returns the answers that the reader gives.
func (d *driver) readVolatile() (map[code][]byte, error) {
	answers := map[code][]byte{}
	for _, v := range volatile {
		_, err := d.try(v.code, func() error {
			answer, err := d.ask(v.code, v.payload)
			if err == nil {
				answer, err = afterStatus(answer)
			}
			if err == nil {
				answers[v.code] = answer
			}
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return answers, nil
}

// noteVolatile reads the settings after they were changed.
func (d *driver) noteVolatile() (err error) {
	if d.volatile == nil && d.HasPresets() {
		d.volatile, err = d.readVolatile()
	}
	return err
}

// scanAgain starts the inventory of a reader that may have stopped, unless it has lost settings and must be set up first.
func (d *driver) scanAgain() error {
	if d.volatile == nil {
		return d.startAnew()
	}
	now, err := d.readVolatile()
	if err != nil {
		return err
	}
	for c, answer := range now {
		if was, known := d.volatile[c]; known && !bytes.Equal(was, answer) {
			d.Restarted()
			return nil
		}
	}
	return d.startAnew()
}
