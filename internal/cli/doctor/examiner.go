package doctor

import (
	"fmt"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
)

// An examiner is the readers.Sink of a visit. It keeps no event.
type examiner struct {
	online chan event.Device
	read   chan string // the first live read, in words

	// These belong to the conversation until it has ended.
	findings    map[*readers.Assumption]readers.Finding
	frameErrors int
}

func newExaminer() *examiner {
	return &examiner{online: make(chan event.Device, 1), read: make(chan string, 1), findings: map[*readers.Assumption]readers.Finding{}}
}

// Found lets a contradiction win over a confirmation, and otherwise keeps the first finding.
func (e *examiner) Found(f readers.Finding) {
	if earlier, found := e.findings[f.Assumption]; !found || earlier.Holds && !f.Holds || earlier.Setting == "" && f.Setting != "" {
		e.findings[f.Assumption] = f
	}
}

func (e *examiner) Online(d event.Device) {
	if len(e.online) == 0 {
		e.online <- d
	}
}

func (e *examiner) Emit(read *event.Event) {
	switch {
	case read.Stored, len(e.read) > 0:
	case read.Type == event.TagRead:
		e.read <- fmt.Sprintf("the %s tag %s", read.Tag.Technology, read.Tag.ID)
	case read.Type == event.BarcodeRead:
		e.read <- fmt.Sprintf("the barcode %.80q", read.Barcode.Text)
	}
}

func (e *examiner) Seen(tag event.Tag, _ int) { e.Emit(&event.Event{Type: event.TagRead, Tag: tag}) }

func (e *examiner) FrameError(readers.FrameError) { e.frameErrors++ }

// Sync gives a receipt that is never good, so nothing is erased from the reader.
func (*examiner) Sync() <-chan error { return nil }

func (*examiner) Inventory(bool)      {}
func (*examiner) Watching(bool)       {}
func (*examiner) Heard(time.Time)     {}
func (*examiner) Traffic(int, int)    {}
func (*examiner) Temperature(float64) {}
