package rfe

import (
	"bytes"
	"fmt"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/refine/epc"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/gen2"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

var (
	idForm        = &readers.Assumption{Text: "A tag's id is its bare EPC, unless pc_prefix says otherwise.", Key: "pc_prefix"}
	rssiParameter = &readers.Assumption{Text: "Parameter 2 adds the signal strength to each read.", Key: "rssi"}
	duplexEcho    = &readers.Assumption{Text: "A duplex heartbeat is answered by sending it back.", Key: "heartbeat"}
	tagInfoFields = &readers.Assumption{Text: "The fields after a tag's id are those that other drivers know."}
	wordAddresses = &readers.Assumption{Text: "Addresses in a tag's memory count 16-bit words."}

	assumptions = []*readers.Assumption{idForm, rssiParameter, duplexEcho, tagInfoFields, wordAddresses}
)

// examination looks at the first tag that an Examiner is shown.
type examination struct {
	name []byte // as the reader gave it
	done bool
}

func (d *driver) Examine() error {
	d.exam = new(examination)
	return nil
}

// examineRead takes a read whose id is still as the reader gave it.
func (d *driver) examineRead(e *event.Event) {
	if d.exam.name != nil {
		return
	}
	d.exam.name = bytes.Clone(e.Tag.ID)
	d.Wake()
	if e.Extra != nil && e.Extra.Undecoded != nil {
		d.Contradict(tagInfoFields, "", "a read ends with the unknown bytes %s", e.Extra.Undecoded)
	} else {
		d.Confirm(tagInfoFields, "a read was decoded to its end")
	}
	switch {
	case !d.RSSI:
	case e.Signal.Raw == nil:
		d.Contradict(rssiParameter, "rssi = false", "a read has no signal strength")
	default:
		d.Confirm(rssiParameter, "a read has the signal strength %s", e.Signal.Raw)
	}
}

// examineTag reads the tag's own PC word, which settles whether its name starts with one.
func (d *driver) examineTag() error {
	if d.exam == nil || d.exam.name == nil || d.exam.done {
		return nil
	}
	name := d.exam.name
	d.exam.done = true
	head, err := d.readEPCHead(name)
	_, isGS1 := epc.Decode(name, nil)
	prefixed := announcesRest(name) && (!isGS1 || len(name) != 12)
	if len(head) == 4 {
		size := gen2.Length(head)
		if size <= len(name) && bytes.HasPrefix(name[len(name)-size:], head[2:]) {
			prefixed = size < len(name)
			d.Confirm(wordAddresses, "word 1 of the EPC bank is the PC word %X, and the EPC follows", head[:2])
		} else {
			d.Contradict(wordAddresses, "", "words 1 and 2 of the EPC bank of %X read as %X", name, head)
		}
	}
	d.judgeIDForm(name, prefixed)
	return err
}

// readEPCHead returns the PC word and the first word of the EPC, or nil if the tag does not give them.
func (d *driver) readEPCHead(name []byte) ([]byte, error) {
	if d.Settings.Inventory {
		if err := d.Optional(d.SetInventory(false)); err != nil {
			return nil, err
		}
	}
	read, err := call[counted](d, readFromTag, counted{name}, part{place{Bank: portable.Bank{Bank: "epc"}, Word: 1}, 4})
	err = d.Optional(err)
	if err == nil && d.Settings.Inventory {
		err = d.SetInventory(true)
	}
	return read.Data, err
}

func (d *driver) judgeIDForm(name []byte, prefixed bool) {
	evidence := fmt.Sprintf("the id %X is a bare EPC", name)
	if prefixed {
		evidence = fmt.Sprintf("the id %X starts with the tag's PC word", name)
	}
	switch {
	case prefixed && d.PCPrefix != "always":
		d.Contradict(idForm, `pc_prefix = "always"`, "%s", evidence)
	case !prefixed && (d.PCPrefix == "always" || hasPC(name, d.PCPrefix)):
		d.Contradict(idForm, `pc_prefix = "never"`, "%s", evidence)
	default:
		d.Confirm(idForm, "%s", evidence)
	}
}

func (d *driver) examineEcho(scans bool) {
	switch {
	case !d.duplex():
	case scans:
		d.Confirm(duplexEcho, "the reader still scans after %d heartbeats", d.scan.beats)
	default:
		d.Contradict(duplexEcho, `heartbeat = "on"`, "the reader stopped scanning although its heartbeats were sent back")
	}
}
