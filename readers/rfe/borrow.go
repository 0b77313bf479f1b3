package rfe

import (
	"errors"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

// The settings that the driver borrows. Their values are the payloads that set them.
const (
	heartbeatSetting = "heartbeat"
	rssiSetting      = "rssi"
	antennaSetting   = "working antenna"
)

func (d *driver) Setting(name string) readers.Setting {
	switch name {
	case heartbeatSetting:
		return readers.Setting{Default: wire.Marshal(heartbeat{"off", defaultIntervalMS}), Set: func(value []byte) error {
			h, _ := wire.Unmarshal[heartbeat](value)
			err := d.sendHeartbeatMode(h)
			if h.Mode == "off" {
				return d.Optional(err) // an early edition has no heartbeat to turn off
			}
			return err
		}}
	case rssiSetting:
		return readers.Setting{
			Get: func() ([]byte, error) {
				value, err := call[paramValue](d, getParam, paramAddress{paramRSSI})
				return value.Data, err
			},
			Set: func(value []byte) error { return d.order(setParam, param{paramAddress{paramRSSI}, paramValue{value}}) },
		}
	case antennaSetting:
		return readers.Setting{
			Get: func() ([]byte, error) {
				working, err := call[antenna](d, getWorkingAntenna)
				return []byte{working.Antenna}, err
			},
			Set: func(value []byte) error { return d.order(setWorkingAntenna, value) },
		}
	}
	return readers.Setting{}
}

func (d *driver) setHeartbeat(h heartbeat) error {
	if h.Mode == "off" {
		return d.sendHeartbeatMode(h)
	}
	return d.Borrow(heartbeatSetting, wire.Marshal(h))
}

func (d *driver) sendHeartbeatMode(h heartbeat) error {
	err := d.order(setHeartbeat, h)
	if err == nil || errors.Is(err, readers.ErrTimeout) { // it may have been taken all the same
		d.heartbeat, d.heartbeatAt = h, time.Time{}
	}
	return err
}

func (d *driver) enableRSSI() error {
	if !d.RSSI {
		return nil
	}
	return d.Borrow(rssiSetting, event.Hex{1})
}

// saveSettings keeps what is borrowed out of the flash.
func (d *driver) saveSettings() error {
	borrowed := d.Borrowed(rssiSetting)
	if err := d.GiveBack(rssiSetting, antennaSetting); err != nil {
		return err
	}
	err := d.order(saveSettings)
	if borrowed && d.Optional(err) == nil {
		_, _ = d.try(setParam, d.enableRSSI) // the outcome of the saving stands
	}
	return err
}

func (d *driver) setWorkingAntenna(a antenna) error {
	err := d.order(setWorkingAntenna, a)
	if err == nil {
		d.EndLoan(antennaSetting)
	}
	return err
}
