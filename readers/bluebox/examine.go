package bluebox

import (
	"bytes"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

var (
	modeBit        = &readers.Assumption{Text: "Bit 4 of the status means continuous mode, unless mode says otherwise.", Key: "mode"}
	optionalFields = &readers.Assumption{Text: "The optional fields are listed, or their length shows them.", Key: "fields"}
	codeForm       = &readers.Assumption{Text: "A tag code is the PC word, the EPC and their CRC."}
	wordAddresses  = &readers.Assumption{Text: "Addresses in a tag's memory count 16-bit words."}

	assumptions = []*readers.Assumption{modeBit, optionalFields, codeForm, wordAddresses}
)

func (d *driver) Examine() error {
	d.chores = slices.Insert(d.chores, 0, chore{name: "examination", run: d.examine, optional: true})
	return nil
}

// examine asks for the buffer until that holds a tag, and then looks at the tag from every side.
func (d *driver) examine() (time.Duration, error) {
	var s samples
	var err error
	if s.buffer, err = d.sample(readBuffer); err != nil || s.buffer == nil {
		return d.PollInterval, err
	}
	for _, step := range []func(*samples) error{d.sampleAgain, d.examineQueue, d.examinePaused} {
		if err := d.Optional(step(&s)); err != nil {
			return 0, err
		}
	}
	d.examineFields(s)
	return examineInterval, nil
}

const examineInterval = 2 * time.Second

// sample returns the last report of a list that has a tag code with an EPC, or nil.
func (d *driver) sample(c code) (found []byte, err error) {
	_, err = d.exchange(c, nil, airTimeout, func(report []byte) {
		tag, _, ok := splitReport(report)
		if !ok {
			d.Contradict(codeForm, "", "the report %X fails the CRC", report)
		} else if len(tag.ID) > 0 {
			d.Confirm(codeForm, "the code of tag %s passes the CRC", tag.ID)
			found = bytes.Clone(report)
		}
	})
	return found, err
}

func (d *driver) sampleAgain(s *samples) (err error) {
	const severalReads = 300 * time.Millisecond
	if err := d.Sleep(severalReads); err != nil {
		return err
	}
	s.later, err = d.sample(readBuffer)
	return err
}

// examineQueue runs while a tag is in the field, when a reader in continuous mode has something queued.
func (d *driver) examineQueue(s *samples) (err error) {
	s.queued, err = d.peekQueue()
	switch {
	case s.queued != nil && !d.continuous() && d.Mode == "auto":
		d.Contradict(modeBit, `mode = "queue"`, "the reader queues tags, although its status does not show continuous mode")
	case s.queued != nil:
		d.Confirm(modeBit, "the reader queues tags")
	case refused(err) && (!d.continuous() || d.Mode == "inventory"):
		d.Confirm(modeBit, "the reader has no queue, and scans when it is asked to")
	}
	return err
}

// examinePaused makes the requests that need the RF to themselves.
func (d *driver) examinePaused(s *samples) (err error) {
	if d.Settings.Inventory {
		if err := d.SetInventory(false); err != nil {
			return err // the next status poll puts the RF right
		}
	}
	if s.round, err = d.sample(inventory); err != nil {
		return err
	}
	if read, ok := d.parse(d.bufferLayout, s.buffer); ok {
		if err := d.Optional(d.examineAddresses(read.Tag.ID)); err != nil {
			return err
		}
	}
	if d.Settings.Inventory {
		return d.SetInventory(true)
	}
	return nil
}

func (d *driver) examineAddresses(id event.Hex) error {
	const epcOffset = 4
	word, err := d.tagMemory(0, id, portable.Bank{Bank: "epc"}, portable.Access{}).ReadAt(epcOffset, 2)
	switch {
	case err != nil:
	case bytes.HasPrefix(id, word):
		d.Confirm(wordAddresses, "word 2 of the EPC bank is the start of the EPC")
	default:
		d.Contradict(wordAddresses, "", "word 2 of the EPC bank of %s reads as %X", id, word)
	}
	return err
}
