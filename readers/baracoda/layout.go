package baracoda

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers/internal/aim"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

// layout is what the scanner puts around a barcode or tag id. From the outside in: nature byte,
// timestamp, data affixes, capture affixes, the symbology's or protocol's affixes, identifier.
type layout struct {
	nature, timestamp      bool
	shortAIM               bool // the key short_aim
	data, capture          affixes
	symbologies, protocols []affixes
}

type affixes struct {
	prefix, suffix []byte
	letter         byte // of the identifier that goes with them
}

// scan is a capture without its wrapping. It points into the capture.
type scan struct {
	isTag     bool // by its code or nature byte, even if no id could be read
	tag       event.Tag
	text      []byte
	aim       []byte
	symbology string
	timestamp []byte
	fits      bool // everything that the layout promises was there
}

const (
	timestampSize  = 12
	identifierSize = 3
)

// parse strips as much of the layout as it finds. A tag's id goes into space.
func (l *layout) parse(c capture, space []byte) scan {
	b, sure := c.body, c.code != rawCapture
	s := scan{isTag: c.code&^1 == tagCapture, fits: true}
	note := func(found bool) bool {
		s.fits = s.fits && found
		return found
	}
	if l.nature && note(len(b) > 1 && b[0]&^1 == '0') {
		s.isTag, sure, b = b[0] == '1', true, b[1:]
	}
	if l.timestamp && note(len(b) > timestampSize && isDigits(b[:timestampSize])) {
		s.timestamp, b = b[:timestampSize], b[timestampSize:]
	}
	for _, a := range [...]affixes{l.data, l.capture} {
		if inner := a.strip(b); note(inner != nil) {
			b = inner
		}
	}
	if id := unwrap(b, l.protocols, protocolLetter); s.isTag || !sure && protocolLetter(id) != 0 {
		s.tag = parseTag(id, space)
		if s.tag.ID == nil && s.isTag {
			s.tag, s.fits = salvageTag(b, space), false
		}
		s.isTag = s.isTag || s.tag.ID != nil
		if s.isTag {
			return s
		}
	}
	s.text = unwrap(b, l.symbologies, l.aimLetter)
	if size := l.aimSize(s.text); size > 0 {
		s.aim, s.text = s.text[:size], s.text[size:]
		s.symbology = aim.Symbology(s.aim, s.text)
	}
	return s
}

// strip returns what lies between the affixes, or nil.
func (a affixes) strip(b []byte) []byte {
	if len(b) <= len(a.prefix)+len(a.suffix) || !bytes.HasPrefix(b, a.prefix) || !bytes.HasSuffix(b, a.suffix) {
		return nil
	}
	return b[len(a.prefix) : len(b)-len(a.suffix)]
}

// unwrap strips the longest affixes that fit and that the identifier inside confirms.
// With no identifier, it strips the longest that fit.
func unwrap(b []byte, choices []affixes, letter func([]byte) byte) []byte {
	best := b
	for _, a := range choices {
		inner := a.strip(b)
		is, had := letter(inner), letter(best)
		confirmed, longer := is == a.letter, len(inner) < len(best)
		if inner != nil && (confirmed && (had == 0 || longer) || is == 0 && had == 0 && longer) {
			best = inner
		}
	}
	return best
}

// protocolLetter returns the C of a leading [C], or 0.
func protocolLetter(b []byte) byte {
	if len(b) > identifierSize && b[0] == '[' && b[2] == ']' && technologies[b[1]] != "" {
		return b[1]
	}
	return 0
}

var technologies = map[byte]event.Technology{
	'A': event.ISO14443A, 'B': event.ISO14443B, 'C': event.ISO15693, 'D': "icode1", 'E': "picotag",
	'F': "st-sr", 'G': "ask-cts", 'H': "calypso", 'I': "epc-hf", 'Z': event.Unknown,
}

// parseTag reads an optional identifier and an id. The ID is nil if b is anything else.
// An id that is not hex digits is taken as bytes only where its protocol vouches for the length.
func parseTag(b, space []byte) event.Tag {
	letter := protocolLetter(b)
	if letter != 0 {
		b = b[identifierSize:]
	}
	id, err := hex.AppendDecode(space[:0], b)
	if err != nil {
		id = append(id[:0], b...)
	}
	tag := newTag(id, technologies[letter])
	switch {
	case letter == 'C' && !isVicinity(tag.ID), letter == 0 && len(id) < 4:
	case err == nil, tag.Technology == event.ISO15693, letter == 'A' && (len(id) == 4 || len(id) == 7):
		return tag
	}
	return event.Tag{}
}

// tagAmongText is compiled when it is first needed, which is rare.
var tagAmongText = sync.OnceValue(func() *regexp.Regexp {
	const notHex, identified, vicinity = `[[:^xdigit:]]`, `(\[[A-IZ]\](?:[[:xdigit:]]{2}){4,10})`, `(E0[[:xdigit:]]{14})`
	return regexp.MustCompile(`(?:` + identified + `|(?:^|` + notHex + `)` + vicinity + `)(?:` + notHex + `|$)`)
})

// salvageTag finds an id with its identifier, or an ISO 15693 id, among text that the layout does not account for.
func salvageTag(b, space []byte) event.Tag {
	if found := tagAmongText().FindSubmatch(b); found != nil && isText(b, len(b)) {
		return parseTag(slices.Concat(found[1], found[2]), space)
	}
	return event.Tag{}
}

// newTag turns an ISO 15693 id, in place, so that its E0 comes first. The technology may be empty.
func newTag(id []byte, technology event.Technology) event.Tag {
	if cmp.Or(technology, event.ISO15693) == event.ISO15693 && len(id) == 8 {
		if id[0] != 0xE0 && id[7] == 0xE0 {
			slices.Reverse(id)
		}
		if isVicinity(id) {
			technology = event.ISO15693
		}
	}
	return event.Tag{ID: id, Technology: cmp.Or(technology, event.Unknown)}
}

func isVicinity(id []byte) bool { return len(id) == 8 && id[0] == 0xE0 }

func isDigits(b []byte) bool { return len(bytes.Trim(b, "0123456789")) == 0 }

// event returns what is published for a scan. A tag capture with no id in it becomes a notification.
func (s scan) event(c capture, zone *time.Location) event.Event {
	e := event.Event{Type: event.TagRead, Tag: s.tag}
	switch {
	case !s.isTag:
		text := strings.ToValidUTF8(string(s.text), "\uFFFD")
		e.Type, e.Barcode = event.BarcodeRead, &event.Barcode{Text: text, Symbology: s.symbology, AIM: string(s.aim)}
		if e.Barcode.Text != string(s.text) {
			e.Barcode.Hex = s.text
		}
	case s.tag.ID == nil:
		e.Type, e.Notification = event.ReaderNotification, &event.Notification{ID: tagCapture, Data: c.body}
	}
	if s.timestamp != nil {
		var t clock
		for i := range t {
			t[i] = (s.timestamp[2*i]-'0')*10 + s.timestamp[2*i+1] - '0'
		}
		e.DeviceTime = t.in(zone)
	}
	return e
}

// clock is the year since 2000, month, day, hour, minute and second.
type clock [6]byte

// in is zero for the year 2000, in which a clock that was never set starts.
func (c clock) in(zone *time.Location) event.Time {
	if c[0] == 0 || c[0] > 99 {
		return event.Time{}
	}
	return portable.DeviceTime(2000+int(c[0]), int(c[1]), int(c[2]), int(c[3]), int(c[4]), int(c[5]), zone)
}
