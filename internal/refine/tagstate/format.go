package tagstate

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"maps"
	"slices"
	"strconv"

	"github.com/rfid-agent/rfid-agent/event"
)

// The file is text. Each line has a CRC-32C in eight hex digits, a space, and the JSON that the checksum
// covers. The first line is the header, and each later one an Entry, which replaces any earlier one about
// its subject. Every later agent must open testdata/v1 whole.

// version is raised by a change that an older agent would misread.
const version = 1

var errNewer = errors.New("a newer version of the agent wrote it")

// Kind says what an Entry is about.
type Kind string

// The kinds of entry.
const (
	Presence Kind = "presence" // the tag has arrived at a reader
	Location Kind = "location" // the tag is in a zone
)

// Entry is one thing that consumers have been told about a tag. It holds enough to take that back
// after its reader has left the config. Its bytes and labels are never changed once it is made.
type Entry struct {
	Kind Kind `json:"kind"`
	Gone bool `json:"gone,omitempty"` // it ends the earlier entry about this tag

	ID         event.Hex        `json:"id"`
	Technology event.Technology `json:"technology,omitempty"`
	PC         event.Hex        `json:"pc,omitempty"`
	TID        event.Hex        `json:"tid,omitempty"`

	Reader   string            `json:"reader,omitempty"`
	Protocol string            `json:"protocol,omitempty"`
	Antenna  int               `json:"antenna,omitempty"`
	Zone     string            `json:"zone,omitempty"`
	Labels   map[string]string `json:"labels,omitempty"`

	FirstSeen event.Time `json:"first_seen,omitzero"`
	LastSeen  event.Time `json:"last_seen,omitzero"`
	Count     int        `json:"count,omitempty"`
	Peak      event.DBm  `json:"peak_dbm,omitzero"`
	PeakTime  event.Time `json:"peak_time,omitzero"`
	Gap       float32    `json:"gap_s,omitempty"` // the longest recent one between its reads
}

// Tag returns the entry's tag, without its EPC decoded.
func (e *Entry) Tag() event.Tag {
	return event.Tag{ID: e.ID, Technology: e.Technology, PC: e.PC, TID: e.TID}
}

// entryOf returns the change that a tag.arrived, tag.departed or tag.moved event makes.
func entryOf(e *event.Event) Entry {
	entry := Entry{Kind: Presence, ID: slices.Clone(e.Tag.ID), Reader: e.Reader, Gone: e.Type == event.TagDeparted, Zone: e.Zone}
	if e.Type == event.TagMoved {
		entry.Kind, entry.Gone, entry.Zone = Location, e.To == "", e.To
	}
	if !entry.Gone {
		entry.Technology, entry.PC, entry.TID = e.Tag.Technology, slices.Clone(e.Tag.PC), slices.Clone(e.Tag.TID)
		entry.Protocol, entry.Antenna, entry.Labels = e.Protocol, e.Antenna, e.Labels
		entry.FirstSeen, entry.LastSeen, entry.Count = cmp.Or(e.FirstSeen, e.Time), cmp.Or(e.LastSeen, e.Time), e.Count
		if e.Signal.RSSI.Valid {
			entry.Peak, entry.PeakTime = e.Signal.RSSI, e.Time
		}
	}
	return entry
}

// subject is what a later entry replaces an earlier one by.
type subject struct {
	kind       Kind
	reader, id string
}

func (e *Entry) subject() subject {
	if e.Kind == Location { // a tag has one location across all readers
		return subject{kind: Location, id: string(e.ID)}
	}
	return subject{e.Kind, e.Reader, string(e.ID)}
}

type header struct {
	Version int `json:"rfid_agent_state"`
	// Lines is how many entries have been fsynced, so that a file that is cut at a line's end is noticed. Its
	// digits have a fixed width, since it is overwritten in place. The first files of this version lack it.
	Lines string `json:"lines,omitempty"`
}

func newHeader(lines int) header { return header{version, fmt.Sprintf("%010d", lines)} }

func checksum(text []byte) uint32 { return crc32.Checksum(text, crc32.MakeTable(crc32.Castagnoli)) }

// writeLine writes a header or an entry. An error stays in w until it is flushed.
func writeLine(w *bufio.Writer, value any) {
	text, _ := json.Marshal(value) // neither type can fail
	fmt.Fprintf(w, "%08X %s\n", checksum(text), text)
}

// parseLine reports whether a line is whole, and if so decodes it.
func parseLine(line []byte, value any) bool {
	digits, text, _ := bytes.Cut(bytes.TrimRight(line, "\r\n"), []byte(" "))
	sum, err := strconv.ParseUint(string(digits), 16, 32)
	return err == nil && uint32(sum) == checksum(text) && json.Unmarshal(text, value) == nil
}

// replay returns the entries that still stand at the end of a file, the longest unseen first, and
// the number of damaged or missing lines. After a read error it returns what came before.
func replay(file io.Reader) (entries []Entry, damaged int, err error) {
	r := bufio.NewReader(file)
	line, err := r.ReadBytes('\n')
	var h header
	if !parseLine(line, &h) || h.Version == 0 {
		damaged++
	} else if h.Version > version {
		return nil, 0, errNewer
	}
	missing, _ := strconv.Atoi(h.Lines)
	latest := map[subject]Entry{}
	for err == nil {
		var e Entry
		line, err = r.ReadBytes('\n')
		if len(line) == 0 {
			break
		}
		switch missing--; {
		case !parseLine(line, &e):
			damaged++
		case e.Gone:
			delete(latest, e.subject())
		default:
			latest[e.subject()] = e
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return slices.SortedFunc(maps.Values(latest), func(a, b Entry) int {
		return cmp.Or(a.LastSeen.Compare(b.LastSeen.Time), bytes.Compare(a.ID, b.ID), cmp.Compare(a.Kind, b.Kind))
	}), damaged + max(missing, 0), err
}
