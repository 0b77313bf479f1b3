package rfe

import (
	"bytes"
	"slices"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

const wordsPerFrame = 64 // leaves room for the longest id

// tagCommands are group 50.
var tagCommands = []readers.Command{
	portable.Inventory("50-01", (*driver).Round),
	portable.StartInventory("50-02"),
	portable.StopInventory("50-02"),
	portable.Order("start_timed_inventory", readers.Control, "50-02",
		"Scan for a while, when continuous inventory is off.", (*driver).startTimed),
	portable.ReadGen2("50-03"),
	portable.WriteGen2("50-04"),
	portable.WriteEPC("50-04"),
	portable.LockTag("50-05", func(d *driver, a lock) error { return d.orderTag(lockTag, a.Tag, a) }),
	portable.KillTag("50-06", func(d *driver, a kill) error { return d.orderTag(killTag, a.Tag, a.Recommission, a.Password) }),
	readers.Declare("custom_tag_command", readers.Destructive, "50-10",
		"Send a tag command from the reader's data sheet.", (*driver).custom).That(readers.Pauses),
	readers.Declare("read_multiple", readers.Read, "50-20",
		"Read several parts of a tag at once.", (*driver).readMultiple).That(readers.Pauses),
}

type (
	timed struct {
		TimeMS uint32 `json:"time_ms" range:"1..4294967295"`
	}
	target struct {
		Tag event.Hex `json:"tag" len:"1..62" wire:"-" doc:"The tag's id, as in its events."`
	}
	counted struct {
		Data event.Hex `json:"data" wire:"count"`
	}
	lock struct {
		portable.Target
		Mode  uint8 `json:"mode" doc:"From the reader's data sheet."`
		Space uint8 `json:"space" doc:"From the reader's data sheet."`
		portable.Access
	}
	kill struct {
		portable.Kill
		Recommission uint8 `json:"recommission" default:"0" range:"0..7"`
	}
	customCommand struct {
		Command uint8     `json:"command"`
		Tag     event.Hex `json:"tag,omitempty" len:"1..62" doc:"Sent after the command, with its length."`
		Data    event.Hex `json:"data,omitempty" len:"1..189" secret:"true" doc:"Sent last; often the access password."`
	}
	place struct {
		portable.Bank
		Word uint16 `json:"word" default:"0" doc:"The first 16-bit word."`
		portable.Access
	}
	part struct {
		place
		Length uint8 `json:"length" range:"2..252" doc:"In bytes."`
	}
	parts struct {
		target
		Parts []part `json:"parts" len:"1..16"`
	}
	partsRead struct {
		Parts []counted `json:"parts"`
	}
)

// Secures is true for any mode, since only the data sheet says what each does.
func (lock) Secures() bool { return true }

func (p parts) Secret() bool { return slices.ContainsFunc(p.Parts, part.Secret) }

func (p parts) Level() (level readers.Level) {
	for _, part := range p.Parts {
		level = max(level, part.Level())
	}
	return level
}

func (d *driver) startTimed(a timed) error {
	if d.Settings.Inventory {
		return readers.Busy.Errorf("continuous inventory is on: send stop_inventory first")
	}
	return d.order(inventoryCyclic, true, a)
}

// namedRead is a read, and the tag's id as the reader gave it.
type namedRead struct {
	event.Event
	name []byte
}

func (d *driver) Round() (reads []event.Event, err error) {
	round, err := d.gatherRound()
	for _, read := range round {
		reads = append(reads, read.Event)
	}
	return reads, err
}

// gatherRound runs one inventory round, which goes on over further frames until their counts reach the total.
func (d *driver) gatherRound() (reads []namedRead, err error) {
	type packet struct {
		Total   uint8
		Records []counted `wire:"count"`
	}
	defer func() { d.asked = nil }()
	answer, err := d.ask(inventorySingle, nil)
	for seen := 0; err == nil; answer, err = d.nextAnswer(answerTimeout) {
		if answer, err = afterStatus(answer); err != nil {
			break
		}
		p, err := wire.Unmarshal[packet](answer)
		if err != nil {
			return reads, err
		}
		for _, record := range p.Records {
			if read, ok := d.parseListed(record.Data); ok {
				reads = append(reads, read)
			}
		}
		seen += len(p.Records)
		if seen >= int(p.Total) || len(p.Records) == 0 {
			return reads, nil
		}
	}
	return reads, err
}

// parseListed allows for a reader that, as in the manual, gives the PC word only in its cyclic inventory.
// A name that is known as a whole id is therefore bare, whatever it starts with.
func (d *driver) parseListed(record []byte) (read namedRead, ok bool) {
	if !d.parseRecord(&read.Event, record) {
		return read, false
	}
	read.name = read.Tag.ID
	_, bare := d.sightings.find(read.name)
	ok = d.acceptID(&read.Event, !bare && hasPC(read.name, d.PCPrefix))
	return read, ok
}

// name returns a tag's id as the reader gives it. Where that may include the PC word,
// an inventory round finds out.
func (d *driver) name(id event.Hex) (counted, error) {
	if d.PCPrefix == "never" || d.PCPrefix == "auto" && (len(id) != 12 || d.bareIDs) {
		return counted{id}, nil
	}
	reads, err := d.gatherRound()
	if err != nil {
		return counted{}, err
	}
	for _, read := range reads {
		if bytes.Equal(read.Tag.ID, id) {
			return counted{read.name}, nil
		}
	}
	return counted{}, readers.TagNotFound.Errorf("the tag is not in the field")
}

func (d *driver) Reach(t portable.Target, run func() error) error {
	if err := t.RefuseAim(); err != nil {
		return err
	}
	return d.onAntennaOf(t.Tag, run)
}

// withTag calls run with the tag's name, on the antenna that reaches it.
func (d *driver) withTag(id event.Hex, run func(name counted) error) error {
	return d.onAntennaOf(id, func() error {
		name, err := d.name(id)
		if err != nil {
			return err
		}
		return run(name)
	})
}

func (d *driver) orderTag(c code, id event.Hex, args ...any) error {
	name, err := d.name(id)
	if err != nil {
		return err
	}
	return d.order(c, name, wire.Marshal(args...))
}

func (d *driver) Memory(t portable.Target, bank portable.Bank, access portable.Access) (portable.Memory, error) {
	name, err := d.name(t.Tag)
	return portable.Memory{
		Unit: 2, Most: wordsPerFrame,
		Read: func(first, count int) ([]byte, error) {
			read, err := call[counted](d, readFromTag, name, part{place{bank, uint16(first), access}, uint8(2 * count)})
			return read.Data, err
		},
		Write: func(first int, data []byte) (int, error) {
			return 0, d.order(writeToTag, name, place{bank, uint16(first), access}, counted{data})
		},
	}, err
}

func (d *driver) custom(a customCommand) (result portable.Data, err error) {
	if a.Tag == nil {
		return call[portable.Data](d, customTagCommand, a.Command, a.Data)
	}
	err = d.withTag(a.Tag, func(name counted) (err error) {
		result, err = call[portable.Data](d, customTagCommand, a.Command, name, a.Data)
		return err
	})
	return result, err
}

func (d *driver) readMultiple(a parts) (result partsRead, err error) {
	err = d.withTag(a.Tag, func(name counted) (err error) {
		result, err = call[partsRead](d, readMultiple, name, a)
		return err
	})
	return result, err
}
