package portable

import "github.com/rfid-agent/rfid-agent/readers"

// PowerSetting is the name under which a Transmitter borrows the power.
const PowerSetting = "power"

// Transmitter keeps a reader at the power of its config, for a driver that has PowerSetting.
type Transmitter struct {
	Conn   *readers.Conn
	Wanted *float64                          // nil leaves the power as the reader has it
	Encode func(dBm float64) ([]byte, error) // gives the setting's value, or an OutOfRange
}

// Keep puts the wanted power in force. An idle reader may restart unnoticed, so commands call it as well as Open.
func (t *Transmitter) Keep() error {
	if t.Wanted == nil {
		return nil
	}
	value, err := t.Encode(*t.Wanted)
	if err == nil {
		err = t.Conn.Borrow(PowerSetting, value)
	}
	if err != nil && readers.AsError(err).Code == readers.OutOfRange { // the config is at fault
		return readers.BadRequest.Errorf("%v", err)
	}
	return err
}

// With calls run with a command's own power, or with the wanted one if that is nil.
func (t *Transmitter) With(dBm *float64, run func() error) error {
	if err := t.Keep(); err != nil {
		return err
	}
	if dBm == nil {
		return run()
	}
	value, err := t.Encode(*dBm)
	if err != nil {
		return err
	}
	return t.Conn.With(PowerSetting, value, run)
}

// Set is for set_power: the new power is the reader's own, and is not given back.
func (t *Transmitter) Set(dBm float64, write func(value []byte) error) error {
	value, err := t.Encode(dBm)
	if err == nil {
		err = write(value)
	}
	if err == nil {
		t.Wanted = nil
		t.Conn.EndLoan(PowerSetting)
	}
	return err
}

type power struct {
	DBm float64 `json:"power_dbm"`
}

// GetPower declares get_power.
func GetPower[D any](codes string, run func(D) (float64, error)) readers.Command {
	return Query("get_power", codes, "Read the transmit power.", func(d D) (power, error) {
		dBm, err := run(d)
		return power{dBm}, err
	})
}

// SetPower declares set_power.
func SetPower[D any](codes string, run func(D, float64) error) readers.Command {
	const summary = "Set the transmit power, and read it back. Local radio rules apply."
	return Order("set_power", readers.Write, codes, summary, func(d D, a power) error { return run(d, a.DBm) }).That(readers.Pauses)
}
