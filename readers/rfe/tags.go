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
	portable.Inventory("50-01", (*driver).inventory),
	portable.StartInventory("50-02"),
	portable.StopInventory("50-02"),
	portable.Order("start_timed_inventory", readers.Control, "50-02",
		"Scan for a while, when continuous inventory is off.", (*driver).startTimed),
	portable.ReadTag("50-03", (*driver).readTag),
	portable.WriteTag("50-04", (*driver).writeTag),
	portable.WriteEPC("50-04", (*driver).writeEPC),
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
		target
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

// inventory gathers one round, which goes on over further frames until their counts reach the total.
func (d *driver) inventory() (reads []event.Event, err error) {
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
			if read := (event.Event{}); d.parseRead(&read, record.Data) {
				reads = append(reads, read)
			}
		}
		if seen += len(p.Records); seen >= int(p.Total) || len(p.Records) == 0 {
			return reads, nil
		}
	}
	return reads, err
}

// name returns a tag's id as the reader gives it. Where that may include the PC word,
// an inventory round finds out.
func (d *driver) name(id event.Hex) (counted, error) {
	if d.PCPrefix == "never" || d.PCPrefix == "auto" && (len(id) != 12 || d.bareIDs) {
		return counted{id}, nil
	}
	reads, err := d.inventory()
	if err != nil {
		return counted{}, err
	}
	for _, read := range reads {
		if bytes.Equal(read.Tag.ID, id) {
			return counted{slices.Concat(read.Tag.PC, id)}, nil
		}
	}
	return counted{}, readers.TagNotFound.Errorf("the tag is not in the field")
}

func (d *driver) orderTag(c code, id event.Hex, args ...any) error {
	name, err := d.name(id)
	if err != nil {
		return err
	}
	return d.order(c, name, wire.Marshal(args...))
}

func (d *driver) memory(id event.Hex, bank portable.Bank, access portable.Access) (portable.Memory, error) {
	name, err := d.name(id)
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

func (d *driver) readTag(a portable.Gen2Read) ([]byte, error) {
	m, err := d.memory(a.Tag, a.Bank, a.Access)
	if err != nil {
		return nil, err
	}
	return m.ReadAt(a.Offset, a.Length)
}

func (d *driver) writeTag(a portable.Gen2Write) (int, error) {
	m, err := d.memory(a.Tag, a.Bank, a.Access)
	if err != nil {
		return 0, err
	}
	return m.WriteAt(a.Offset, a.Data)
}

func (d *driver) writeEPC(a portable.NewEPC) error {
	m, err := d.memory(a.Tag, portable.Bank{Bank: "epc"}, a.Access)
	if err != nil {
		return err
	}
	return m.WriteEPC(a.EPC)
}

func (d *driver) custom(a customCommand) (portable.Data, error) {
	var name *counted
	if a.Tag != nil {
		found, err := d.name(a.Tag)
		if err != nil {
			return portable.Data{}, err
		}
		name = &found
	}
	return call[portable.Data](d, customTagCommand, a.Command, name, a.Data)
}

func (d *driver) readMultiple(a parts) (partsRead, error) {
	name, err := d.name(a.Tag)
	if err != nil {
		return partsRead{}, err
	}
	return call[partsRead](d, readMultiple, name, a)
}
