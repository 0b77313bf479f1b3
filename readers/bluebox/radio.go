package bluebox

import (
	"math"

	"github.com/rfid-agent/rfid-agent/readers"
)

// radioCommands are the RF tests of sections 2.16 to 2.20, and tuning.
var radioCommands = []readers.Command{
	set[readingTest](testReading, "set_reading_test", readers.Write,
		"Switch the RF reading test on or off. The reader remembers it across restarts."),
	command[sweep, leastPower](testPower, "test_power", readers.Control,
		"Find the least power that reads a tag. Takes 500 ms for each dB.").That(readers.Pauses),
	command[sweep, leastSensitivity](testSensitivity, "test_sensitivity", readers.Control,
		"Find the least sensitivity that reads a tag. Takes 500 ms for each dB.").That(readers.Pauses),
	measure[int8](readReflectedPower, "get_reflected_power", readers.Control,
		"Transmit, and measure the power that the antenna reflects.",
		func(i, q, g float64) float64 { return 20 * math.Log10(math.Hypot(i, q)/g) }),
	measure[uint8](readRSSIPower, "get_rssi_power", readers.Read, "Measure the power that the antenna gets from other sources.",
		func(i, q, g float64) float64 { return 2.1*(i+q)/2 - g }),
	set[readers.Nothing](tuneAntennas, "tune_antennas", readers.Write,
		"Tune the RF outputs to their antennas.").That(readers.Pauses),
}

type (
	readingTest struct {
		On bool `json:"on"`
	}
	antenna struct {
		Antenna uint8 `json:"antenna" default:"1" range:"1..2"`
	}
	sweep struct {
		antenna
		Channel uint8 `json:"channel" range:"1..50" doc:"Up to 10 in the ETSI region."`
	}
	leastPower struct {
		DBm uint8 `json:"power_dbm"`
	}
	leastSensitivity struct {
		Sensitivity uint8 `json:"sensitivity" doc:"The reader's byte; the manual gives no unit or sign."`
	}
	carrier struct {
		antenna
		KHz uint32 `json:"frequency_khz" range:"840000..960000" wire:"3"`
	}
	// power has I and Q as signed levels from the mixer for the reflected power, and as decibels for the RSSI.
	power[T int8 | uint8] struct {
		I   T        `json:"i"`
		Q   T        `json:"q"`
		G   uint8    `json:"g"`
		DBm *float64 `json:"power_dbm,omitempty" wire:"-" doc:"Left out when the formula has no finite value."`
	}
)

func measure[T int8 | uint8](
	c code, name string, level readers.Level, summary string, formula func(i, q, g float64) float64,
) readers.Command {
	return readers.Declare(name, level, c.String(), summary, func(d *driver, a carrier) (power[T], error) {
		p, err := call[power[T]](d, c, a)
		if dBm := formula(float64(p.I), float64(p.Q), float64(p.G)); !math.IsNaN(dBm) && !math.IsInf(dBm, 0) {
			p.DBm = new(math.Round(10*dBm) / 10)
		}
		return p, err
	}).That(readers.Pauses)
}
