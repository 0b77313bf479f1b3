package text

import (
	"bytes"

	"github.com/rfid-agent/rfid-agent/readers"
)

// longestLine is above the 7,089 digits of the largest QR code.
const longestLine = 8192

const (
	startOfText = 0x02
	endOfText   = 0x03
	cancel      = 0x18 // the link has lost some of the text
)

// lines cuts text into scans. A scan ends with CR, LF, ETX or a pause, and STX starts one afresh.
type lines struct {
	scan func(line []byte) // borrows the line
	skip func(readers.FrameError)

	line    []byte
	framed  bool // the line began with STX
	spoiled bool // the line has been counted as lost, and its rest is skipped
}

func (l *lines) feed(data []byte) {
	for _, c := range data {
		switch {
		case c == '\r', c == '\n', c == endOfText:
			l.finish()
		case c == startOfText:
			l.abandon()
			l.framed = true
		case c == cancel:
			l.spoil(readers.Truncated)
		case len(l.line) == longestLine:
			l.spoil(readers.Malformed)
		case !l.spoiled:
			l.line = append(l.line, c)
		}
	}
}

// pause ends a scan that has no line end. Some devices end theirs with a tab.
func (l *lines) pause() {
	if l.framed {
		l.abandon() // its ETX is missing
	}
	l.line = bytes.TrimSuffix(l.line, []byte("\t"))
	l.finish()
}

// abandon counts a scan that will never be finished.
func (l *lines) abandon() {
	if len(l.line) > 0 {
		l.spoil(readers.Truncated)
	}
	l.finish()
}

func (l *lines) spoil(kind readers.FrameError) {
	if !l.spoiled {
		l.skip(kind)
	}
	l.line, l.spoiled = l.line[:0], true
}

func (l *lines) finish() {
	if len(l.line) > 0 {
		l.scan(l.line)
	}
	l.line, l.framed, l.spoiled = l.line[:0], false, false
}
