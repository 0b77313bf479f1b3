package bluebox

import (
	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

const wordsPerMessage = 64

// tagCommands are sections 2.23, 2.24, and 2.32 to 2.42.
var tagCommands = []readers.Command{
	portable.StartInventory("39"),
	portable.StopInventory("38"),
	portable.Inventory("18", (*driver).Round),
	portable.ReadGen2("19"),
	portable.WriteGen2("1A"),
	portable.WriteCommand("block_write_tag", "1D",
		"As write_tag, with the faster BlockWrite that some tags have.", (*driver).blockWrite),
	portable.WriteEPC("1E"),
	portable.LockTag("1B", func(d *driver, a lock) error { return d.orderTag(lockTag, a.Tag, a) }),
	portable.KillTag("1C", func(d *driver, a portable.Kill) error { return d.orderTag(killTag, a.Tag, a.Password) }),
	tagCommand[target, qtControl](readQT, "read_qt", readers.Read, "Read the QT control of an Impinj Monza 4QT."),
	tagCommand[qtChange, readers.Nothing](writeQT, "write_qt", readers.Write,
		"Write the QT control of an Impinj Monza 4QT. The public profile has another id."),
	tagCommand[magnus, sensorCode](readSensorCode, "read_sensor_code", readers.Read,
		"Read the sensor code of a Magnus S2 or S3."),
	tagCommand[rssiMatch, chipRSSI](readOnChipRSSI, "read_on_chip_rssi", readers.Read,
		"Read the signal strength that a Magnus S2 or S3 gets."),
	tagCommand[magnusS3, sensorCode](readTemperatureCode, "read_temperature_code", readers.Read,
		"Read the uncalibrated temperature code of a Magnus S3."),
}

type (
	target struct {
		Tag event.Hex `json:"tag" len:"1..62" wire:"-" doc:"The tag's id, as in its events."`
		portable.Access
	}
	lock struct { // a portable.Lock that may change nothing
		portable.Target
		portable.Access
		portable.Locks
	}
	qtControl struct {
		Control uint16 `json:"control" doc:"From the tag's data sheet."`
	}
	qtChange struct {
		target
		Permanent bool `json:"permanent" default:"false" doc:"Keep it when the tag loses power."`
		qtControl
	}
	magnus struct {
		target
		Chip string `json:"chip" enum:"s2,s3" wire:"-"`
	}
	magnusS3  struct{ target }
	rssiMatch struct {
		magnus
		Match     string `json:"match" default:"at_most" enum:"at_most,above" doc:"The tag answers only if its RSSI compares so with the threshold."`
		Threshold uint8  `json:"threshold" default:"31" range:"0..31"`
	}
	sensorCode struct {
		Code uint16 `json:"code"`
	}
	chipRSSI struct {
		RSSI uint8 `json:"rssi"`
	}
)

// addressee gives a tag's id, and the chip code that the Magnus commands put before it.
type addressee interface {
	address() (chip []byte, id event.Hex)
}

func (t target) address() ([]byte, event.Hex)   { return nil, t.Tag }
func (m magnusS3) address() ([]byte, event.Hex) { return []byte{3}, m.Tag }
func (m magnus) address() ([]byte, event.Hex) {
	return map[string][]byte{"s2": {2}, "s3": {3}}[m.Chip], m.Tag
}

func tagCommand[A addressee, R any](c code, name string, level readers.Level, summary string) readers.Command {
	return readers.Declare(name, level, c.String(), summary, func(d *driver, a A) (result R, err error) {
		chip, id := a.address()
		answer, err := d.askTag(c, chip, id, a)
		if err != nil {
			return result, err
		}
		return wire.Unmarshal[R](answer)
	}).That(readers.Pauses)
}

// askTag names a tag by its whole code. If its PC word has not been seen, an inventory round
// looks for it; failing that, it is taken to hold only the length.
func (d *driver) askTag(c code, chip []byte, id event.Hex, args ...any) ([]byte, error) {
	if len(id)%2 != 0 {
		return nil, readers.BadRequest.Errorf("tag: must be whole 16-bit words")
	}
	if _, seen := d.heads[string(id)]; !seen {
		if err := d.list(inventory, func(event.Event) {}); err != nil && !refused(err) {
			return nil, err
		}
	}
	head, seen := d.heads[string(id)]
	if !seen {
		head = string([]byte{byte(len(id) / 2 << 3), 0})
	}
	answer, err := d.ask(c, chip, tagCode([]byte(head), id), wire.Marshal(args...))
	if err != nil {
		delete(d.heads, string(id)) // it may be out of date
	}
	return answer, err
}

func (d *driver) orderTag(c code, id event.Hex, args ...any) error {
	_, err := d.askTag(c, nil, id, args...)
	return err
}

func (d *driver) Round() ([]event.Event, error) { return d.gather(inventory) }

func (d *driver) Reach(t portable.Target, run func() error) error {
	if err := t.RefuseAim(); err != nil {
		return err
	}
	return run()
}

func (d *driver) Memory(t portable.Target, bank portable.Bank, access portable.Access) (portable.Memory, error) {
	return d.tagMemory(writeTag, t.Tag, bank, access), nil
}

func (d *driver) tagMemory(write code, id event.Hex, bank portable.Bank, access portable.Access) portable.Memory {
	return portable.Memory{
		Unit: 2, Most: wordsPerMessage,
		Read: func(first, count int) ([]byte, error) {
			return d.askTag(readTag, nil, id, access, bank, uint32(first), uint8(count))
		},
		Write: func(first int, data []byte) (int, error) {
			// The PC word may change: one of its bits follows the first user word.
			if first == 0 || bank.Bank == "epc" {
				defer delete(d.heads, string(id))
			}
			return 0, d.orderTag(write, id, access, bank, uint32(first), uint8(len(data)/2), data)
		},
		Rename: func(newID []byte) error {
			delete(d.heads, string(newID))
			return d.orderTag(writeEPC, id, access, newID)
		},
	}
}

func (d *driver) blockWrite(a portable.Gen2Write) (int, error) {
	if err := a.RefuseAim(); err != nil {
		return 0, err
	}
	return d.tagMemory(blockWriteTag, a.Tag, a.Bank, a.Access).WriteAt(a.Offset, a.Data)
}
