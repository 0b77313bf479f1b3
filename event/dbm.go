package event

import (
	"math"
	"strconv"
)

// DBm is a power that may be absent. It is written as a number of dBm, with up to two decimals.
type DBm struct {
	Hundredths int16
	Valid      bool
}

// Hundredths returns a DBm that is present, from hundredths of a dBm.
func Hundredths(n int16) DBm { return DBm{Hundredths: n, Valid: true} }

// Float returns the power in dBm.
func (d DBm) Float() float64 { return float64(d.Hundredths) / 100 }

// MarshalJSON implements json.Marshaler.
func (d DBm) MarshalJSON() ([]byte, error) { return d.appendJSON(nil), nil }

// UnmarshalJSON implements json.Unmarshaler.
func (d *DBm) UnmarshalJSON(text []byte) error {
	v, err := strconv.ParseFloat(string(text), 64)
	*d = DBm{Hundredths: int16(min(max(math.Round(v*100), math.MinInt16), math.MaxInt16)), Valid: err == nil}
	return err
}

func (d DBm) appendJSON(b []byte) []byte { return strconv.AppendFloat(b, d.Float(), 'f', -1, 64) }
