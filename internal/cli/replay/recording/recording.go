// Package recording reads recorded reads: the agent's own JSON lines, and CSV as readers' tools and spreadsheets save it.
package recording

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/userfile"
)

// longestLine is far above any batch of events.
const longestLine = 8 << 20

// Options settles what a file may leave open.
type Options struct {
	Dates DateOrder
	Warn  func(string) // told of what is left out
}

// Read gives each report of a reader to take, in the file's order, and stops at the first error. The events
// that an agent works out from such reports, like tag.arrived, are left out. Take may keep the event.
func Read(file io.Reader, o Options, take func(*event.Event) error) error {
	text := &lines{text: bufio.NewReaderSize(userfile.Stream(file), 64<<10)}
	first, err := text.next()
	switch {
	case errors.Is(err, io.EOF):
		return errors.New("is empty")
	case err != nil:
		return err
	case bytes.HasPrefix(first, []byte("PK\x03\x04")), bytes.HasPrefix(first, []byte("\xD0\xCF\x11\xE0")):
		return errors.New("is a workbook or an archive; save it as CSV")
	case bytes.HasPrefix(first, []byte("\x1F")):
		return errors.New("is compressed; unpack it first")
	}
	text.unread()
	if start := bytes.TrimLeft(first, "[ \t"); len(start) == 0 || start[0] == '{' {
		return readJSON(text, o, take)
	}
	return readCSV(text, o, take)
}

// lines yields the lines that are not blank.
type lines struct {
	text   *bufio.Reader
	line   []byte // the latest, with its line feed if it has one
	number int
	again  bool
}

// next returns a line that is good until the next call.
func (l *lines) next() ([]byte, error) {
	for !l.again {
		if err := l.read(); err != nil {
			return nil, err
		}
		l.again = len(bytes.TrimSpace(l.line)) > 0
	}
	l.again = false
	return bytes.TrimSuffix(l.line, []byte("\n")), nil
}

func (l *lines) read() error {
	l.line, l.number = l.line[:0], l.number+1
	for len(l.line) < longestLine {
		part, err := l.text.ReadSlice('\n')
		l.line = append(l.line, part...)
		if errors.Is(err, io.EOF) && len(l.line) > 0 {
			return nil
		} else if !errors.Is(err, bufio.ErrBufferFull) {
			return err
		}
	}
	return atLine(l.number, errors.New("is too long; a recording has one read on each line"))
}

// unread has next return the latest line again.
func (l *lines) unread() { l.again = true }

// cutShort reports whether the file ends in the middle of the latest line.
func (l *lines) cutShort() bool { return !bytes.HasSuffix(l.line, []byte("\n")) }

// rest returns the file from the start of the latest line.
func (l *lines) rest() io.Reader { return io.MultiReader(bytes.NewReader(l.line), l.text) }

func atLine(number int, err error) error { return fmt.Errorf("line %d: %w", number, err) }
