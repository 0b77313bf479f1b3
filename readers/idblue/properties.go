package idblue

import (
	"bytes"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

// property is the code of one of the device's settings.
type property uint16

// The properties. The two versions can only be read.
const (
	continuousScanning property = iota
	timestampRequired
	duplicateTimeout
	clock
	disconnectedMode
	connectedMode
	rfidProtocol
	buzzer
	deviceTimeout
	rfidTimeout
	bluetoothTimeout
	scanTimeout
	blockIndex
	blockData
	blockCount
	versionInformation property = 0x17
	bootloaderVersion  property = 0x18
	holdToScan         property = 0x19
)

var propertyCommands = slices.Concat(
	pair[enabled](continuousScanning, "continuous_scanning", "whether the button starts a scan that goes on"),
	pair[enabled](holdToScan, "hold_to_scan", "whether the reader scans while the button is held"),
	pair[scanSeconds](scanTimeout, "scan_timeout", "how long a continuous scan goes on without a tag"),
	pair[duplicateMS](duplicateTimeout, "duplicate_timeout", "how long a tag is ignored after a read"),
	pair[onlineMode](connectedMode, "connected_mode", "what the button does with a host"),
	pair[offlineMode](disconnectedMode, "disconnected_mode", "what the button does without a host"),
	pair[enabled](timestampRequired, "timestamp_required", "whether scans are stored only once the clock is set"),
	pair[blockNumber](blockIndex, "block_index", "the first block of the block modes"),
	pair[blockBytes](blockData, "block_data", "what the write_block mode writes"),
	pair[blockTotal](blockCount, "block_count", "how many blocks the read_blocks mode reads"),
	pair[airProtocol](rfidProtocol, "rfid_protocol", "the air protocol"),
	pair[airSeconds](rfidTimeout, "rfid_timeout", "how long the reader looks for a tag"),
	pair[enabled](buzzer, "buzzer", "whether the buzzer sounds"),
	pair[minutes](deviceTimeout, "device_timeout", "the idle time before the reader turns off"),
	pair[bluetoothMinutes](bluetoothTimeout, "bluetooth_timeout", "the time without a host before Bluetooth turns off"),
	[]readers.Command{
		getter[versionInfo](versionInformation, "version_info", "the versions and their description"),
		getter[bootloader](bootloaderVersion, "bootloader_version", "the bootloader's version"),
		portable.GetClock("09", (*driver).getClock),
		portable.SetClock("08", (*driver).setClock),
		portable.Action("save_properties", readers.Write, "10",
			"Keep the properties across power cycles, without what inventory changes.", (*driver).save),
		set[readers.Nothing](loadProperties, "load_properties", readers.Write,
			"Go back to the saved properties.").That(readers.Reopens),
	},
)

type (
	enabled struct {
		Enabled bool `json:"enabled"`
	}
	scanSeconds struct {
		Seconds uint8 `json:"seconds" doc:"0 for no limit."`
	}
	duplicateMS struct {
		TimeMS uint16 `json:"time_ms" range:"0..10000"`
	}
	onlineMode struct {
		Mode string `json:"mode" enum:"reactive=1,normal=3,read_block,write_block,read_blocks" doc:"write_block needs the destructive level."`
	}
	offlineMode struct {
		Mode string `json:"mode" enum:"verify,store"`
	}
	blockNumber struct {
		Block uint8 `json:"block"`
	}
	blockBytes struct {
		Data event.Hex `json:"data" len:"1..8"`
	}
	blockTotal struct {
		Count uint8 `json:"count" range:"1..255"`
	}
	airProtocol struct {
		Protocol string `json:"protocol" enum:"iso15693=1"`
	}
	airSeconds struct {
		Seconds uint8 `json:"seconds" range:"1..16"`
	}
	minutes struct {
		Minutes uint8 `json:"minutes" doc:"0 for never."`
	}
	bluetoothMinutes struct {
		Minutes uint8 `json:"minutes" doc:"0 for never. Any other needs the destructive level: only the power button brings Bluetooth back."`
	}
	versionInfo struct {
		versions
		Description string `json:"description"`
	}
	bootloader struct {
		Version version `json:"version" wire:"5"`
	}
)

// The write_block mode writes to tags that nobody has named, so one-time blocks cannot be ruled out.
func (m onlineMode) Level() readers.Level { return destructiveIf(m.Mode == "write_block") }

func (m bluetoothMinutes) Level() readers.Level { return destructiveIf(m.Minutes > 0) }

// steering are the properties that decide where, and to how many tags, the write_block mode writes.
var steering = []property{blockIndex, continuousScanning, scanTimeout, holdToScan}

func getter[T any](p property, name, what string) readers.Command {
	return portable.Query("get_"+name, "09", "Read "+what+".", func(d *driver) (result T, err error) {
		value, err := d.get(p)
		if err != nil {
			return result, err
		}
		if p == connectedMode && value[0] == otherNormalMode {
			value[0] = normalMode
		}
		return wire.Unmarshal[T](value)
	})
}

// pair declares the commands that read and set a property whose value is a T.
func pair[T any](p property, name, what string) []readers.Command {
	setter := portable.Order("set_"+name, readers.Write, "08", "Set "+what+".", func(d *driver, value T) error {
		if slices.Contains(steering, p) && !d.Allows(readers.Destructive) {
			if writes, err := d.writesTags(); err != nil {
				return err
			} else if writes {
				return readers.Forbidden.Errorf(`the reader is in the write_block mode, where this needs allow = "destructive"`)
			}
		}
		err := d.order(setProperty, p, value)
		if err == nil {
			d.EndLoan(settingNames[p])
		}
		return err
	})
	switch p {
	case blockData:
		setter.Level = readers.Destructive
	case rfidTimeout:
		setter.Effect = readers.Reopens
	}
	return []readers.Command{getter[T](p, name, what), setter}
}

// get returns a property's value, which is never empty.
func (d *driver) get(p property) ([]byte, error) {
	request := wire.Marshal(p)
	answer, err := d.ask(getProperty, request, answerTimeout)
	if err != nil {
		return nil, err
	}
	value, same := bytes.CutPrefix(answer, request)
	if !same {
		return nil, readers.DeviceError.Errorf("the reader answered with another property than %04X", p)
	}
	return value, nil
}

func (d *driver) writesTags() (bool, error) {
	mode, err := d.get(connectedMode)
	return err == nil && mode[0] == writeBlockMode, err
}

func (d *driver) learnAirTimeout() error {
	seconds, err := d.get(rfidTimeout)
	if err == nil {
		d.airTimeout = min(time.Duration(seconds[0])*time.Second, longestAirTimeout)
	}
	return err
}

func (d *driver) getClock() (event.Time, error) {
	stamp, err := d.get(clock)
	return deviceTime(stamp, d.Settings.Zone), err
}

func (d *driver) setClock(t time.Time) error {
	t = t.In(d.Settings.Zone)
	return d.order(setProperty, clock, []int{t.Year() - 2000, int(t.Month()), t.Day(), t.Hour(), t.Minute(), t.Second()})
}

func (d *driver) save() error {
	if err := d.GiveBack(); err != nil {
		return err
	}
	return d.order(saveProperties)
}
