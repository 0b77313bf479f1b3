package event

import (
	"math"
	"strconv"
)

// Decimal is a number with up to two decimals, which may be absent.
type Decimal struct {
	Hundredths int32
	Valid      bool
}

// Float returns the number.
func (d Decimal) Float() float64 { return float64(d.Hundredths) / 100 }

// MarshalJSON implements json.Marshaler.
func (d Decimal) MarshalJSON() ([]byte, error) { return d.appendJSON(nil), nil }

// UnmarshalJSON implements json.Unmarshaler.
func (d *Decimal) UnmarshalJSON(text []byte) error {
	v, err := strconv.ParseFloat(string(text), 64)
	*d = Decimal{Hundredths: int32(min(max(math.Round(v*100), math.MinInt32), math.MaxInt32)), Valid: err == nil}
	return err
}

func (d Decimal) appendJSON(b []byte) []byte { return strconv.AppendFloat(b, d.Float(), 'f', -1, 64) }
