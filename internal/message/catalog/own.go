package catalog

import (
	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
)

// The commands that the agent answers itself, for any reader. Each runs on a function that gives its result.
var (
	GetPresent = readers.Declare("get_present", readers.Read, "", "List the tags that are in the field now.",
		func(list func(PresentQuery) (Present, error), q PresentQuery) (Present, error) { return list(q) })
	Locate = readers.Declare("locate", readers.Read, "", "Say where a tag is and what the zones hold, across all readers.",
		func(locate func(LocationQuery) (Location, error), q LocationQuery) (Location, error) {
			return locate(q)
		})

	ownCommands = []readers.Command{GetPresent, Locate}
)

// Present is the result of get_present.
type Present struct {
	Total    int          `json:"total"`
	Watching bool         `json:"watching" doc:"False while the reader is offline, stopped or busy, or has lost all its antennas: the list is then as it last saw it."`
	Tags     []PresentTag `json:"tags"`
	Page
}

// Page places a reply in a listing, and among the events.
type Page struct {
	Next      string `json:"next,omitempty" doc:"There are more tags: send this as after to get them."`
	LastEvent string `json:"last_event,omitempty" doc:"The id of the last event that this reply takes into account. Absent before the first."`
}

// PresentTag is a tag in the field.
type PresentTag struct {
	event.Tag
	Antenna   int        `json:"antenna,omitempty"`
	Zone      string     `json:"zone,omitempty"`
	FirstSeen event.Time `json:"first_seen"`
	LastSeen  event.Time `json:"last_seen"`
	Count     int        `json:"count"`
}

// PresentQuery is the arguments of get_present.
type PresentQuery struct {
	Limit int    `json:"limit" default:"1000" range:"0..2000" doc:"The most tags to list. The first page has the last seen."`
	After string `json:"after,omitempty" doc:"The next of an earlier reply, to go on from there."`
}

// LocationQuery is the arguments of locate.
type LocationQuery struct {
	Tag   event.Hex `json:"tag,omitempty" len:"1..64" doc:"Only this tag."`
	Zone  string    `json:"zone,omitempty" doc:"Only this zone."`
	Limit int       `json:"limit" default:"100" range:"0..2000" doc:"The most tags to list. The first page has the last seen. The counts cover all."`
	After string    `json:"after,omitempty" doc:"The next of an earlier reply, to go on from there."`
}

// Location is the result of locate.
type Location struct {
	Total int          `json:"total"`
	Zones []Zone       `json:"zones"`
	Tags  []LocatedTag `json:"tags"`
	Page
}

// Zone is what a zone holds.
type Zone struct {
	Name     string         `json:"name"`
	Total    int            `json:"total"`
	Watching bool           `json:"watching" doc:"False while none of its readers is online and scanning with a connected antenna there."`
	GTINs    map[string]int `json:"gtins" doc:"Tags by GTIN. A reply has the 2000 largest counts of all its zones."`
	Other    int            `json:"other" doc:"The tags that gtins does not count."`
}

// LocatedTag is a tag in a zone.
type LocatedTag struct {
	event.Tag
	Zone     string     `json:"zone"`
	Reader   string     `json:"reader"`
	Antenna  int        `json:"antenna,omitempty"`
	Since    event.Time `json:"since"`
	LastSeen event.Time `json:"last_seen"`
}
