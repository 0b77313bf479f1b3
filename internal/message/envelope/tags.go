package envelope

import "github.com/rfid-agent/rfid-agent/event"

// TagQuery is the parameters of GET /api/tags.
type TagQuery struct {
	Reader  string    `json:"reader,omitempty"`
	Tag     event.Hex `json:"tag,omitempty" len:"1..64"` // only this one, with its history
	Search  string    `json:"search,omitempty"`
	LeftOut bool      `json:"left_out,omitempty"`
	Sort    string    `json:"sort" default:"id" enum:"id,signal,rate"`
	Antenna int       `json:"antenna,omitempty" range:"0..65535"` // whose signal or rate is sorted by; 0 for all
	Reverse bool      `json:"reverse,omitempty"`
	Limit   int       `json:"limit" default:"1000" range:"0..2000"`
	After   string    `json:"after,omitempty"`
}

// TagsInView is one page of the tags that are present, or have just been read.
type TagsInView struct {
	Total      int           `json:"total"`                // of those that the query matches
	LeftOut    int           `json:"left_out"`             // of the total
	Incomplete bool          `json:"incomplete,omitempty"` // there are too many tags to record the signals of all
	Antennas   []AntennaView `json:"antennas"`
	Tags       []TagView     `json:"tags"`
	Next       string        `json:"next,omitempty"`
}

// AntennaView is all that one antenna hears. Antenna 0 stands for reads that name none.
type AntennaView struct {
	Reader  string   `json:"reader"`
	Antenna int      `json:"antenna"`
	Zone    string   `json:"zone,omitempty"`
	Lost    bool     `json:"lost,omitempty"`
	MinRSSI *float64 `json:"min_rssi_dbm,omitempty"`
	Tags    int      `json:"tags"`
	Rate    float64  `json:"reads_per_s"`
}

// TagView is one tag in view of one reader.
type TagView struct {
	event.Tag
	Reader   string      `json:"reader"`
	LeftOut  string      `json:"left_out,omitempty"` // the config key that hides it: include, exclude or min_rssi_dbm
	LastSeen event.Time  `json:"last_seen"`
	Antennas []TrackView `json:"antennas"`
}

// TrackView is how one antenna hears one tag.
type TrackView struct {
	Antenna int          `json:"antenna"`
	Zone    string       `json:"zone,omitempty"`
	Rate    float64      `json:"reads_per_s"`
	Signal  event.Signal `json:"signal,omitzero"` // of its last read
	Weak    bool         `json:"weak,omitempty"`  // all its latest reads were below min_rssi_dbm
	History []SecondView `json:"history,omitempty"`
}

// SecondView is a second in which an antenna read a tag.
type SecondView struct {
	Age   int       `json:"age_s"`
	Reads int       `json:"reads"`
	RSSI  event.DBm `json:"rssi_dbm,omitzero"` // the strongest
}
