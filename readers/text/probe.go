package text

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
)

// probe looks for a scan in what a device sends by itself.
type probe struct {
	lines  lines
	format string // of the first scan
	scans  []byte // each between STX and ETX
	binary bool   // something was no text: the protocol or the speed is another
}

// Probe only listens. It notes the format, and the scans, in the driver's options.
func (d *driver) Probe() (event.Device, error) {
	p := new(probe)
	p.lines = lines{scan: p.scan, skip: func(readers.FrameError) {}}
	d.probe = p
	if err := d.Await(time.Second, func() bool { return p.format != "" }); err != nil {
		return event.Device{}, err
	}
	d.options.Format, d.options.probed = p.format, p.scans
	return d.describe()
}

func (p *probe) feed(data []byte) {
	p.binary = p.binary || bytes.ContainsFunc(data, func(r rune) bool {
		return (r < ' ' || r > '~') && !strings.ContainsRune("\x02\x03\t\n\r\x1d", r)
	})
	p.lines.feed(data)
}

func (p *probe) scan(line []byte) {
	const shortestScan = 4
	if _, ok := parseCard(nil, line); ok && p.lines.framed {
		p.format = "rdm6300"
	} else if !p.binary && len(line) >= shortestScan {
		p.format = "barcode"
	} else {
		return
	}
	p.scans = slices.Concat(p.scans, []byte{startOfText}, line, []byte{endOfText})
}

func explain() func(bool, readers.Chunk) []string {
	var found []string
	var last time.Time
	l := lines{
		scan: func(line []byte) { found = append(found, fmt.Sprintf("scan %q", line)) },
		skip: func(kind readers.FrameError) { found = append(found, "skipped: "+string(kind)) },
	}
	return func(_ bool, c readers.Chunk) []string {
		found = nil
		if c.At.Sub(last) > time.Second {
			l.pause()
		}
		last = c.At
		l.feed(c.Data)
		return found
	}
}
