package portable

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/refine/epc"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/gen2"
)

// hexOrURI is an EPC, given as hex or as a tag URI.
type hexOrURI []byte

// UnmarshalText implements encoding.TextUnmarshaler.
func (e *hexOrURI) UnmarshalText(text []byte) (err error) {
	if uri := strings.TrimSpace(string(text)); strings.HasPrefix(strings.ToLower(uri), "urn:") {
		if *e, err = epc.Encode(uri); err != nil {
			return err
		}
	} else {
		err = (*event.Hex)(e).UnmarshalText(text)
	}
	if err != nil || len(*e)%2 != 0 || len(*e) < 2 || len(*e) > 62 {
		return errors.New("must be 1 to 31 whole 16-bit words, as hex or as a tag URI")
	}
	return nil
}

// newEPC is the arguments of write_epc.
type newEPC struct {
	Target
	EPC          hexOrURI `json:"epc,omitempty" doc:"Hex, or a tag URI. Or else give gtin, serial and prefix_length."`
	GTIN         string   `json:"gtin,omitempty" doc:"8, 12, 13 or 14 digits, with the check digit."`
	Serial       string   `json:"serial,omitempty" doc:"A number below 2^38 with no leading zero gives an SGTIN-96, and any other an SGTIN-198."`
	PrefixLength int      `json:"prefix_length,omitempty" range:"6..12" doc:"How many digits the GS1 company prefix has."`
	Filter       *int     `json:"filter" range:"0..7" doc:"The default is 1, an item for sale; 2 is a case."`
	Access
}

func (a newEPC) Check() error {
	_, err := a.id()
	return err
}

func (a newEPC) id() ([]byte, error) {
	switch product := a.GTIN != "" || a.Serial != "" || a.PrefixLength != 0 || a.Filter != nil; {
	case product == (a.EPC != nil):
		return nil, readers.BadRequest.Errorf("epc: give either this, or gtin, serial and prefix_length")
	case !product:
		return a.EPC, nil
	case a.PrefixLength == 0:
		return nil, readers.BadRequest.Errorf("prefix_length: is required with gtin (the 6 to 12 digits of your GS1 company prefix)")
	case a.Filter == nil:
		a.Filter = new(1)
	}
	id, err := epc.EncodeGTIN(a.GTIN, a.Serial, a.PrefixLength, *a.Filter)
	if err != nil {
		return nil, readers.BadRequest.Errorf("%v", err)
	}
	return id, nil
}

type renamed struct {
	Tag event.Hex `json:"tag" doc:"The tag's new id."`
}

// WriteEPC declares write_epc for a UHF driver.
func WriteEPC(codes string) readers.Command {
	const summary = "Give a tag a new EPC, and read it back."
	return readers.Declare("write_epc", readers.Write, codes, summary, func(d UHF, a newEPC) (renamed, error) {
		w := epcWrite{d: d, old: a.Target, access: a.Access}
		w.id, _ = a.id() // Check has passed
		if err := withMemory(d, a.Target, EPCBank, a.Access, w.run); err != nil {
			return renamed{}, w.explain(err)
		}
		return renamed{w.id}, nil
	}).That(readers.Pauses)
}

// epcWrite is one change of a tag's EPC. A tag takes it a word at a time, so it can stop half way.
type epcWrite struct {
	d      UHF
	old    Target
	access Access
	id     []byte
	before []byte // what the tag held where the new id goes

	written int    // bytes of the new id
	now     []byte // the id that the tag probably has after a failure, if there is any telling
	sent    bool
}

func (w *epcWrite) run(m Memory) error {
	if err := m.canReach(len(w.id)); err != nil {
		return err
	}
	// This also finds a bank that is too small, before the PC word announces more than the tag has.
	present, err := m.ReadAt(pcOffset, 2+len(w.id))
	if err != nil && readers.AsError(err).Code == readers.TagNotFound {
		return err
	} else if err != nil {
		return fmt.Errorf("read the %d bits that the new EPC needs: %w", 8*len(w.id), err)
	}
	w.before, w.sent = present[2:], true
	if m.Rename != nil {
		err = m.Rename(w.id)
	} else { // in one write, since the tag has another name afterwards
		var n int
		n, err = m.WriteAt(pcOffset, slices.Concat(newPC(present, w.id), w.id))
		if n > 0 {
			w.written, w.now = n-2, w.mixed(n-2)
		}
	}
	if err == nil {
		w.written, err = readBack(w.d, Target{w.id, w.old.Aim}, EPCBank, w.access, epcOffset, w.id)
		w.now = w.mixed(w.written)
		if err != nil && isAnswer(err) {
			w.look(0) // the reader's word was not good
		}
		return err
	}
	if code := readers.AsError(err).Code; w.now == nil && (code == readers.TagLocked || code == readers.WrongPassword) {
		w.sent = false
	} else if isAnswer(err) {
		w.look(w.written)
	}
	return err
}

// isAnswer reports whether the conversation can go on after err.
func isAnswer(err error) bool {
	code := readers.AsError(err).Code
	return code != readers.Timeout && code != readers.Offline
}

func newPC(pc, id []byte) []byte {
	const isoToggle = 0x01
	first, second := byte(len(id)/2)<<3|pc[0]&0x07, pc[1]
	if _, isGS1 := epc.Decode(id, nil); isGS1 && first&isoToggle != 0 {
		first, second = first&^isoToggle, 0 // the second byte was an ISO application family
	}
	return []byte{first, second}
}

// mixed returns the tag's id after the PC word and n bytes of the new id.
func (w *epcWrite) mixed(n int) []byte { return slices.Concat(w.id[:n], w.before[n:]) }

// look runs an inventory round, to learn how far the write got beyond the first bytes.
func (w *epcWrite) look(known int) {
	reads, _ := w.d.Round() // if it fails, no more is known than before
	inField := func(id []byte) bool {
		return slices.ContainsFunc(reads, func(e event.Event) bool {
			n := min(len(e.Tag.TID), len(w.old.TID))
			return bytes.Equal(e.Tag.ID, id) && bytes.Equal(e.Tag.TID[:n], w.old.TID[:n])
		})
	}
	// The old id comes last, since other blank tags may have it too.
	for n := len(w.id); n >= known; n -= 2 {
		if id := w.mixed(n); !bytes.Equal(id, w.old.Tag) && inField(id) {
			w.written, w.now = n, id
			return
		}
	}
	if known == 0 && inField(w.old.Tag) {
		w.written, w.now = 0, w.old.Tag
	}
}

// explain adds what became of the tag to a failure.
func (w *epcWrite) explain(err error) error {
	failure := readers.AsError(err)
	failure.Written = &w.written
	switch {
	case !w.sent:
	case w.now == nil:
		failure.Message += "; the write may have stopped half way, so the tag may have part of the new id: read it before you use it"
	default:
		failure.Tag = event.Hex(w.now).String()
		failure.Message += fmt.Sprintf("; %d of the %d bytes were written, and the tag probably has the id %s now", w.written, len(w.id), failure.Tag)
	}
	return failure
}

// idAfter returns the id that a tag will have after a write to its EPC bank, which m is.
func idAfter(m Memory, w Write) ([]byte, error) {
	pc, err := m.ReadAt(pcOffset, 2)
	if err != nil {
		return nil, err
	}
	length := gen2.Length(overlay(pc, pcOffset, w))
	if err := m.canReach(length); err != nil {
		return nil, err
	}
	id, err := m.ReadAt(epcOffset, length)
	return overlay(id, epcOffset, w), err
}

// canReach refuses a new id by which the reader could not find the tag again.
func (m Memory) canReach(length int) error {
	if length == 0 || m.LongestID > 0 && length > m.LongestID {
		return readers.Unsupported.Errorf("this reader could not reach the tag again by an id of %d bytes", length)
	}
	return nil
}
