package idblue

import (
	"cmp"
	"slices"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

const mostBytes = 128 // of tag memory in one exchange

var tagCommands = []readers.Command{
	portable.Inventory("01", (*driver).inventory),
	portable.ReadTag("13 18", (*driver).readTag),
	portable.WriteTag("16 18", (*driver).writeTag),
	onTag[anyTag, tagInfo](getTagInfo, "get_tag_info", readers.Read, "Read the size and number of a tag's blocks."),
	onTag[oneBlock, blockRead](readBlock, "read_block", readers.Read, "Read one block."),
	onTag[blockSpan, blocksRead](readBlocks, "read_blocks", readers.Read, "Read up to 128 bytes of whole blocks."),
	onTag[blockWrite, blockDone](writeBlock, "write_block", readers.Write, "Write one block."),
	portable.WriteCommand("write_blocks", "16", "Write up to 128 bytes of whole blocks.", (*driver).writeSpan),
}

type (
	anyTag struct {
		Tag event.Hex `json:"tag,omitempty" len:"8" wire:"-" doc:"The tag's id, as in its events; the default is any tag."`
	}
	oneBlock struct {
		anyTag
		blockNumber
	}
	blockSpan struct {
		oneBlock
		blockTotal
	}
	namedTag struct {
		Tag event.Hex `json:"tag" len:"8" wire:"-" doc:"The tag's id, as in its events. All zeros is any tag, and destructive."`
	}
	blockWrite struct {
		namedTag
		blockNumber
		blockBytes
	}
	blocksWrite struct {
		namedTag
		blockNumber
		blockTotal
		Data event.Hex `json:"data" len:"1..128"`
	}
	read  struct{ portable.HFRead }
	write struct{ portable.HFWrite }

	answered struct {
		_   uint64 `wire:"6"` // the time
		Tag uid    `json:"tag" wire:"count"`
	}
	tagInfo struct {
		answered
		BlockBytes uint8 `json:"block_bytes"`
		Blocks     uint8 `json:"blocks"`
	}
	blockDone struct {
		answered
		blockNumber
	}
	blockRead struct {
		blockDone
		portable.Data
	}
	blocksRead struct {
		blockDone
		blockTotal
		portable.Data
	}
)

// uid is a tag's id, which travels with its least significant byte first.
type uid string

func (u *uid) UnmarshalBinary(b []byte) error {
	slices.Reverse(b)
	*u = uid(event.Hex(b).String())
	return nil
}

// address returns an id as a request has it. No id gives zeros, which is any tag.
func address(id []byte) []byte {
	b := make([]byte, 1+uidSize)
	b[0] = uidSize
	copy(b[1:], id)
	slices.Reverse(b[1:])
	return b
}

func (a anyTag) id() []byte   { return a.Tag }
func (a namedTag) id() []byte { return a.Tag }

func (a namedTag) level(offset, n int) readers.Level {
	return max(destructiveIf(slices.Max(a.Tag) == 0), portable.HFLevel(a.Tag, offset, n))
}

func (w blockWrite) Level() readers.Level { return w.level(int(w.Block)*len(w.Data), len(w.Data)) }
func (w blockWrite) Secret() bool         { return w.Level() == readers.Destructive }

func (w blocksWrite) Level() readers.Level { return w.level(int(w.Block)*w.unit(), len(w.Data)) }
func (w blocksWrite) Secret() bool         { return w.Level() == readers.Destructive }
func (w blocksWrite) unit() int            { return len(w.Data) / int(w.Count) }

// Check makes sure that the block size, from which the level follows, is one that a tag has.
func (w blockWrite) Check() error { return checkBlocks(w.Data, 1) }

func (w blocksWrite) Check() error { return checkBlocks(w.Data, int(w.Count)) }

func checkBlocks(data []byte, count int) error {
	if unit := len(data) / count; len(data)%count != 0 || unit < 4 || unit > 8 {
		return readers.BadRequest.Errorf("data: must be %d whole blocks of 4 to 8 bytes", count)
	}
	return nil
}

func (r read) Check() error  { return checkUID(r.Tag) }
func (w write) Check() error { return checkUID(w.Tag) }

func checkUID(id []byte) error {
	if len(id) != uidSize || slices.Max(id) == 0 {
		return readers.BadRequest.Errorf("tag: must be the 8 bytes of one tag's UID, and not all zeros, which would be any tag")
	}
	return nil
}

// onTag declares a command that sends a tag's id and the fields of A, and gets the fields of R.
func onTag[A interface{ id() []byte }, R any](c code, name string, level readers.Level, summary string) readers.Command {
	return readers.Declare(name, level, c.String(), summary, func(d *driver, a A) (R, error) { return reach[R](d, c, a.id(), a) })
}

// reach calls a tag with the duplicate timeout off, which would refuse a tag that was just read.
func reach[R any](d *driver, c code, id []byte, args any) (result R, err error) {
	if err := d.allowDuplicates(); err != nil {
		return result, err
	}
	return call[R](d, c, address(id), args)
}

func (d *driver) inventory() ([]event.Event, error) {
	if err := d.allowDuplicates(); err != nil {
		return nil, err
	}
	answer, err := d.ask(getTagID, nil, d.timeout(getTagID))
	var e event.Event
	switch {
	case err == nil && parseScan(&e, getTagID, answer, d.Settings.Zone):
		return []event.Event{e}, nil
	case refused(err) && readers.AsError(err).Code == readers.TagNotFound:
		return nil, nil
	}
	return nil, err
}

// tagMemory asks a tag for its blocks, and makes sure that they reach to end.
func (d *driver) tagMemory(id []byte, end int) (portable.Memory, error) {
	info, err := reach[tagInfo](d, getTagInfo, id, readers.Nothing{})
	if err != nil {
		return portable.Memory{}, err
	}
	unit := int(info.BlockBytes)
	if size := unit * cmp.Or(int(info.Blocks), 256); end > size {
		return portable.Memory{}, readers.OutOfRange.Errorf("the tag has only %d bytes", size)
	}
	return portable.Memory{
		Unit: unit, Most: max(mostBytes/unit, 1),
		Read: func(first, count int) ([]byte, error) {
			got, err := call[blocksRead](d, readBlocks, address(id), first, count)
			return got.Data.Data, err
		},
		Write: func(first int, data []byte) (int, error) { return d.writeBlocks(id, first, len(data)/unit, data) },
	}, nil
}

func (d *driver) readTag(a read) ([]byte, error) {
	m, err := d.tagMemory(a.Tag, a.Offset+a.Length)
	if err != nil {
		return nil, err
	}
	return m.ReadAt(a.Offset, a.Length)
}

func (d *driver) writeTag(a write) (int, error) {
	m, err := d.tagMemory(a.Tag, a.Offset+len(a.Data))
	if err != nil {
		return 0, err
	}
	return m.WriteAt(a.Offset, a.Data)
}

func (d *driver) writeSpan(a blocksWrite) (int, error) {
	if err := d.allowDuplicates(); err != nil {
		return 0, err
	}
	blocks, err := d.writeBlocks(a.Tag, int(a.Block), int(a.Count), a.Data)
	return blocks * a.unit(), err
}

// writeBlocks returns the blocks written. A write that stopped part-way is told in either of two ways.
func (d *driver) writeBlocks(id []byte, first, count int, data []byte) (int, error) {
	answer, err := d.ask(writeBlocks, wire.Marshal(address(id), first, count, data), d.timeout(writeBlocks))
	switch {
	case err == nil && int(answer[tagSize+1]) < count:
		return int(answer[tagSize+1]), readers.TagNotFound.Errorf("%s", failures[incomplete].message)
	case err == nil:
		return count, nil
	case len(answer) > 2+stampSize && answer[1] == incomplete:
		return max(count-int(answer[2+stampSize]), 0), err
	}
	return 0, err
}
