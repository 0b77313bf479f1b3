package portable

import "github.com/rfid-agent/rfid-agent/readers"

// Power is the arguments of set_power, and the result of get_power.
type Power struct {
	DBm float64 `json:"power_dbm"`
}

// GetPower declares get_power.
func GetPower[D any](codes string, run func(D) (float64, error)) readers.Command {
	return Query("get_power", codes, "Read the transmit power.", func(d D) (Power, error) {
		dBm, err := run(d)
		return Power{dBm}, err
	})
}

// SetPower declares set_power.
func SetPower[D any](codes string, run func(D, float64) error) readers.Command {
	const summary = "Set the transmit power, and read it back. Local radio rules apply."
	return Order("set_power", readers.Write, codes, summary, func(d D, a Power) error { return run(d, a.DBm) }).That(readers.Pauses)
}

// AsConfigError blames the config for a power that the reader does not have. Other errors pass.
func AsConfigError(err error) error {
	if err != nil && readers.AsError(err).Code == readers.OutOfRange {
		return readers.BadRequest.Errorf("%v", err)
	}
	return err
}
