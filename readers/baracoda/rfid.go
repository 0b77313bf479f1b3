package baracoda

import (
	"cmp"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

// rfidCommands are appendices 2 and 3.
var rfidCommands = []readers.Command{
	portable.Inventory("DE-80", func(d *driver) ([]event.Event, error) { return d.find(search{TimeoutS: 1}) }),
	readers.Declare("find_tag", readers.Read, "DE-80",
		"Wait for a tag of the given protocols.", (*driver).findTag).That(readers.Pauses),
	portable.ReadTag("DE-81", (*driver).readTag),
	portable.WriteTag("DE-81 DE-82", (*driver).writeTag),
	readers.Declare("read_card", readers.Read, "DE-81",
		"Read pages, blocks or sectors of whichever tag answers.", (*driver).readCard).That(readers.Pauses),
	portable.Order("write_card", readers.Destructive, "DE-82",
		"Write pages, blocks or sectors of whichever tag answers.", (*driver).writeCard).That(readers.Pauses),

	get[version](opGetRFIDVersion, "get_rfid_version", "Read the RFID board's version."),
	get[protocols](opProtocols, "get_protocols", "List the tag protocols that are looked for."),
	portable.Order("set_protocols", readers.Write, "DE-02", "Turn tag protocols on or off.", (*driver).setProtocols),
	get[enabled](opProtocolIdentifier, "get_protocol_identifier", "Tell whether each tag's protocol is reported."),
	portable.Order("set_protocol_identifier", readers.Write, "DE-03",
		"Have each tag's protocol reported, or not until the next connection.",
		setAsOwn[enabled](identifierSetting, opProtocolIdentifier)),
	readers.Declare("get_protocol_affixes", readers.Read, "DE-07", "Read a protocol's prefix and suffix.",
		func(d *driver, p protocol) (protocolAffixes, error) { return d.getAffixes(p) }),
	portable.Order("set_protocol_affixes", readers.Write, "DE-07",
		"Set a protocol's prefix and suffix.", (*driver).setAffixes).That(readers.Reopens),

	get[keySlots](opGetKeys, "get_mifare_keys", "List the slots that hold a Mifare key."),
	portable.Order("load_mifare_key", readers.Write, "DE-05",
		"Store a Mifare key. Replacing one needs the destructive level.", (*driver).loadKey),
	set[readers.Nothing](opLoadKeys, "erase_mifare_keys", readers.Destructive, "Erase all but the default Mifare keys."),
}

type (
	protocols struct {
		Protocols []string `json:"protocols,omitzero" enum:"iso14443a,iso14443b,iso15693,icode1,picotag,st-sr,ask-cts,calypso,epc-hf,iso15693-fast" wire:"mask,2"`
	}
	protocolSwitch struct {
		protocols
		enabled
	}
	search struct {
		protocols
		TimeoutS uint8 `json:"timeout_s" default:"5" range:"0..30" doc:"How long to wait for a tag; 0 is the scanner's default of 5."`
	}
	foundTag struct {
		Tag event.Tag `json:"tag"`
	}
	protocol struct {
		Protocol string `json:"protocol" enum:"iso14443a,iso14443b,iso15693,icode1,picotag,st-sr,ask-cts,calypso,epc-hf"`
	}
	protocolAffixes struct {
		_      uint16   // the protocol, and the command for the prefix
		Prefix verbatim `json:"prefix" wire:"count"`
		_      uint8
		Suffix verbatim `json:"suffix" wire:"count"`
	}
	newProtocolAffixes struct {
		Protocol string    `json:"protocol" enum:"iso14443a,iso14443b,iso15693,icode1,picotag,st-sr,ask-cts,calypso,epc-hf,all=0xFF"`
		Prefix   *verbatim `json:"prefix" len:"0..4" wire:"-"`
		Suffix   *verbatim `json:"suffix" len:"0..4" wire:"-"`
	}
	keySlots struct {
		A []int `json:"a" wire:"mask,2" doc:"Slots 0 to 3 hold the default keys."`
		B []int `json:"b" wire:"mask,2"`
	}
	mifareKey struct {
		Set  string    `json:"set" enum:"a,b"`
		Slot uint8     `json:"slot" range:"4..15"`
		Key  event.Hex `json:"key" len:"6" secret:"true"`
	}
)

// The commands inside DE-07.
const (
	setPrefix uint8 = 0x14 + iota
	setSuffix
	getPrefix
	getSuffix
)

// find returns a read of the first tag to answer, if any. With none, the scanner may say nothing.
func (d *driver) find(s search) ([]event.Event, error) {
	if err := d.learnLayout(time.Minute); err != nil { // the id comes with its protocol's affixes
		return nil, err
	}
	id, err := d.askPart(opFindTag, wire.Marshal(s), s.patience())
	if errors.Is(err, readers.ErrTimeout) {
		return nil, d.Ping()
	}
	if len(id) < 4 {
		return nil, err
	}
	tag := parseTag(unwrap(id, d.layout.protocols, protocolLetter), nil)
	d.examineScan(scan{isTag: true, tag: tag})
	if tag.ID == nil {
		tag = newTag(id, "")
	}
	return []event.Event{{Type: event.TagRead, Tag: tag}}, nil
}

func (d *driver) findTag(s search) (foundTag, error) {
	reads, err := d.find(s)
	if len(reads) == 0 {
		return foundTag{}, cmp.Or[error](err, readers.TagNotFound.Errorf("no tag answered"))
	}
	d.Emit(reads[0])
	return foundTag{reads[0].Tag}, nil
}

func (s protocolSwitch) Check() error {
	if len(s.Protocols) == 0 {
		return readers.BadRequest.Errorf("protocols: must name at least one")
	}
	return nil
}

// setProtocols sends a mask of the protocols that stay as they are, then one of those that are on.
func (d *driver) setProtocols(s protocolSwitch) error {
	named := binary.BigEndian.Uint16(wire.Marshal(s.protocols))
	if s.Enabled {
		return d.order(opProtocols, ^named, named)
	}
	return d.order(opProtocols, ^named, uint16(0))
}

// getAffixes takes a protocol or its number.
func (d *driver) getAffixes(protocol any) (protocolAffixes, error) {
	answer, err := d.ask(opProtocolAffixes, wire.Marshal(protocol, getPrefix, getSuffix))
	if err == nil {
		err = succeeded(wire.Unmarshal[uint8](answer))
	}
	if err != nil {
		return protocolAffixes{}, err
	}
	return wire.Unmarshal[protocolAffixes](answer[1:])
}

func (a newProtocolAffixes) Check() error {
	if a.Prefix == nil && a.Suffix == nil {
		return readers.BadRequest.Errorf("prefix: is required, unless there is a suffix")
	}
	return nil
}

func (d *driver) setAffixes(a newProtocolAffixes) error {
	request := []any{a}
	if a.Prefix != nil {
		request = append(request, setPrefix, shortAffix{*a.Prefix})
	}
	if a.Suffix != nil {
		request = append(request, setSuffix, shortAffix{*a.Suffix})
	}
	return d.order(opProtocolAffixes, request...)
}

// protocolCount is the number of protocols that can have affixes.
const protocolCount = 9

// protocolAffixes returns those of the nth protocol.
func (d *driver) protocolAffixes(n byte) (affixes, error) {
	a, err := d.getAffixes(n)
	return affixes{[]byte(a.Prefix), []byte(a.Suffix), 'A' + n}, err
}

func (d *driver) loadKey(k mifareKey) error {
	slots, err := call[keySlots](d, opGetKeys)
	if err != nil {
		return err
	}
	taken := slots.A
	if k.Set == "b" {
		taken = slots.B
	}
	if slices.Contains(taken, int(k.Slot)) && !d.Allows(readers.Destructive) {
		return readers.Forbidden.Errorf(
			`slot %d holds a key, which cannot be read back: take another, or set allow = "destructive"`, k.Slot)
	}
	return d.order(opLoadKeys, k)
}
