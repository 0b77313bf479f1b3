package rules

import (
	"cmp"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
)

// A command can cause an event that fires a rule again: inventory gives reads, reboot gives
// reader.online, and an output may be wired to an input. No reader says what caused an event, so one
// that comes soon enough after a command that could cause it counts as the next link of a chain.
const (
	// LongestChain is how many firings in a row may each follow from the one before.
	LongestChain = 8

	echoTime    = 250 * time.Millisecond // for a reader to report what a command did
	restartTime = 2 * time.Minute        // for a reader to come back
)

// A cause is a command whose effects may still show.
type cause struct {
	link  int       // the place of its firing in a chain, from 1
	until time.Time // for events up to this time
}

func (c cause) linkAt(at time.Time) int {
	if at.After(c.until) {
		return 0
	}
	return c.link
}

// causes has one reader's latest command of each sort.
type causes struct {
	any     cause
	scan    cause // it paused inventory, so the tags that were read meanwhile were read by it
	output  cause // it may have switched an output
	trigger cause // it may have made a scanner read a barcode
	restart cause // it restarted the reader, or had it set up again
}

// note records a command, when it is queued and again when it has ended.
// A protocol's own command is taken to do all that its level allows.
func (c *causes) note(step Step, link int, end time.Time) {
	c.any = cause{link, end.Add(echoTime)}
	if step.Call.Level != readers.Read && !step.switchesScanning() && step.Command != "beep" {
		c.output = c.any
	}
	if step.Command != "set_output" && step.Command != "beep" {
		c.trigger = c.any
	}
	if step.Effect >= readers.Pauses {
		c.scan = cause{link, end}
	}
	if step.Effect >= readers.Reopens {
		c.restart = cause{link, end.Add(restartTime)}
	}
}

// linkOf returns the place in a chain of a firing by this event.
func (c *causes) linkOf(e *event.Event) int {
	switch e.Type {
	case event.TagRead, event.TagArrived, event.TagDeparted, event.TagMoved, event.TagPassed, event.PortalPassed:
		return 1 + c.scan.linkAt(cmp.Or(e.LastSeen, e.Time).Time)
	case event.ReaderInputs:
		return 1 + c.output.linkAt(e.Time.Time)
	case event.BarcodeRead:
		return 1 + c.trigger.linkAt(e.Time.Time)
	case event.ReaderButton, event.TagWritten: // only a hand presses the button
		return 1
	}
	return 1 + max(c.any.linkAt(e.Time.Time), c.restart.linkAt(e.Time.Time))
}
