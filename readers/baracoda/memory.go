package baracoda

import (
	"bytes"
	"cmp"
	"fmt"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

const (
	readMemory  = 0x81
	writeMemory = 0x82
	maxWrite    = 256

	searchSeconds = 2 // for a tag that a command names
)

type (
	cardType struct {
		CardType string `json:"card_type" default:"any" enum:"any,mifare_ultralight,mifare_1k,mifare_4k,desfire,other_iso14443a,iso14443b,icode_sli,icode_sli_l,icode_sli_s,other_nxp,tag_it_plus_inlay,tag_it_plus_chip,tag_it_standard,tag_it_pro,other_ti,lri64,other_st,legic,other_iso15693"`
	}
	blockRead struct {
		search
		cardType
		First uint8 `json:"first" default:"0" doc:"The first page or block; on a Mifare 1K or 4K, sector."`
		Last  uint8 `json:"last" default:"255" doc:"The last one, or any number past the card's end."`
	}
	blocks struct {
		Tag event.Tag `json:"tag"`
		cardType
		Data event.Hex `json:"data"`
	}
	blockWrite struct {
		search
		cardType
		First uint8     `json:"first" doc:"The first page or block; on a Mifare 1K or 4K, sector."`
		Data  event.Hex `json:"data" len:"1..256" secret:"true" wire:"-" doc:"The rest of the last page, block or sector is erased."`
	}
)

func (r blockRead) Check() error {
	if r.First > r.Last {
		return readers.BadRequest.Errorf("first: must not be above last")
	}
	return nil
}

// Secret is true if a Tag-it Pro's password block may be among those read.
func (r blockRead) Secret() bool {
	return (r.CardType == "any" || r.CardType == "tag_it_pro") && r.Last >= passwordOffset/4
}

func typeNamed(code byte) cardType {
	t, _ := wire.Unmarshal[cardType]([]byte{code}) // one byte is enough
	return t
}

// access reads or writes whichever tag answers, and returns the dump and whether it worked.
func (d *driver) access(s search, request ...any) (*dump, bool, error) {
	answer, m, err := d.exchange(rfid, wire.Marshal(request...), s.patience())
	if err == nil && !bytes.HasPrefix(answer, []byte{writeMemory}) { // a write may be answered as a read
		_, err = after(answer, readMemory)
	}
	return m, err == nil && len(answer) > 1 && answer[1] == 1, err
}

// read returns whole units. With an id, they are that tag's.
func (d *driver) read(id []byte, r blockRead) (*dump, error) {
	m, ok, err := d.access(r.search, uint8(readMemory), r)
	switch {
	case err != nil:
		return nil, err
	case m.tag.ID == nil:
		return nil, readers.TagNotFound.Errorf("no tag answered")
	case id != nil && !bytes.Equal(m.tag.ID, id):
		return nil, readers.TagNotFound.Errorf("the tag %s answered instead: hold only one tag to the scanner", m.tag.ID)
	case m.card.units == 0:
		return nil, readers.Unsupported.Errorf("the scanner cannot reach the memory of a card of type %s",
			typeNamed(m.cardType).CardType)
	case r.CardType != "any" && r.cardType != typeNamed(m.cardType):
		return nil, readers.TagNotFound.Errorf("a card of type %s answered instead", typeNamed(m.cardType).CardType)
	case m.first >= m.card.units:
		return m, readers.OutOfRange.Errorf("the card has %d pages, blocks or sectors", m.card.units)
	case !ok && m.card.isClassic():
		return m, readers.WrongPassword.Device(0,
			"a sector could not be read: the card has left, or needs a key from load_mifare_key")
	case !ok:
		return m, readers.DeviceError.Device(0, "the tag could not be read: hold it closer")
	case !m.complete():
		return m, readers.DeviceError.Errorf("some of the tag's memory was lost on the link")
	}
	return m, nil
}

func (d *driver) write(w blockWrite) (ok bool, err error) {
	_, ok, err = d.access(w.search, uint8(writeMemory), w, uint16(len(w.Data)), w.Data)
	return ok, err
}

// guardPassword keeps a Tag-it Pro's password from those who could not overwrite it either.
func (d *driver) guardPassword(cardType byte, end int) error {
	if cardType == tagItPro && end > passwordOffset && !d.Allows(readers.Destructive) {
		return readers.Forbidden.Errorf(`block 11 is the tag's password: leave it out, or set allow = "destructive"`)
	}
	return nil
}

func (d *driver) readCard(r blockRead) (blocks, error) {
	m, err := d.read(nil, r)
	if err == nil {
		err = d.guardPassword(m.cardType, m.card.offset(m.first)+len(m.data))
	}
	if err != nil {
		return blocks{}, err
	}
	return blocks{m.tag, typeNamed(m.cardType), m.data}, nil
}

func (d *driver) writeCard(w blockWrite) error {
	ok, err := d.write(w)
	if err == nil && !ok {
		return readers.DeviceError.Device(0, "the scanner could not write: no such tag answered, or it is locked")
	}
	return err
}

// target is a tag that a command names, and the units first to last that hold the command's bytes.
type target struct {
	card
	id          []byte
	code        byte // of its card type
	search      search
	first, last int
}

// locate learns the tag's card type from a read of its first unit.
func (d *driver) locate(id []byte, offset, length int) (target, error) {
	t := target{id: id, search: search{TimeoutS: searchSeconds}}
	if isVicinity(id) {
		t.search.Protocols = []string{"iso15693"}
	}
	m, err := d.readUnits(t, 0, 0)
	if m == nil { // otherwise the type is known, even if that unit is not to be had
		return t, err
	}
	t.card, t.code = m.card, m.cardType
	if size := t.offset(t.units); offset+length > size {
		return t, readers.OutOfRange.Errorf("a card of type %s has %d bytes", typeNamed(t.code).CardType, size)
	}
	t.first, t.last = t.unit(offset), t.unit(offset+length-1)
	return t, nil
}

func (d *driver) readUnits(t target, first, last int) (*dump, error) {
	return d.read(t.id, blockRead{t.search, typeNamed(t.code), uint8(first), uint8(last)})
}

func (d *driver) readTag(a portable.HFRead) ([]byte, error) {
	t, err := d.locate(a.Tag, a.Offset, a.Length)
	if err == nil {
		err = d.guardPassword(t.code, a.Offset+a.Length)
	}
	if err != nil {
		return nil, err
	}
	m, err := d.readUnits(t, t.first, t.last)
	if err != nil {
		return nil, err
	}
	return m.data[a.Offset-t.offset(t.first):][:a.Length], nil
}

func (d *driver) writeTag(a portable.HFWrite) (written int, err error) {
	t, err := d.locate(a.Tag, a.Offset, len(a.Data))
	if err != nil {
		return 0, err
	}
	if t.first < t.guarded[1] && t.last >= t.guarded[0] && !d.Allows(readers.Destructive) {
		return 0, readers.Forbidden.Errorf(
			`bytes %d to %d of this card are written along with its UID, lock, one-time or password bytes: `+
				`that needs allow = "destructive"`,
			t.offset(t.guarded[0]), t.offset(t.guarded[1])-1)
	}
	for first := t.first; first <= t.last && err == nil; {
		last := min(t.last, t.unit(t.offset(first)+maxWrite)-1)
		var n int
		n, err = d.rewrite(t, first, last, a.Offset+written-t.offset(first), a.Data[written:])
		written, first = written+n, last+1
	}
	return written, err
}

// rewrite puts as much of data as fits into the units first to last, from skip bytes in.
// The scanner cannot address a tag, so the reads before and after are what ties the write to it.
func (d *driver) rewrite(t target, first, last, skip int, data []byte) (int, error) {
	before, err := d.readUnits(t, first, last)
	if err != nil {
		return 0, err
	}
	want := before.data
	n := copy(want[skip:], data)
	if _, err := d.write(blockWrite{t.search, typeNamed(t.code), uint8(first), want}); err != nil {
		return 0, err
	}
	after, err := d.readUnits(t, first, last)
	if err != nil {
		return 0, fmt.Errorf("the write could not be checked: %w", err)
	}
	for i := range want {
		if after.data[i] != want[i] {
			good := t.offset(t.unit(t.offset(first)+i)) - t.offset(first)
			return min(max(good-skip, 0), n),
				readers.TagLocked.Errorf("the tag did not take byte %d: it is locked or read-only there", t.offset(first)+i)
		}
	}
	return n, nil
}

// patience is how long to wait for the answer to a search.
func (s search) patience() time.Duration {
	return time.Duration(cmp.Or(s.TimeoutS, 5))*time.Second + answerTimeout
}
