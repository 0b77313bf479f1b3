package envelope

import (
	"encoding/json"

	"github.com/rfid-agent/rfid-agent/event"
)

// Overview is the whole agent at a glance, for the status page and the readiness check.
type Overview struct {
	ID string `json:"id"`
	AgentStatus
	Broker struct {
		Off       bool     `json:"off,omitempty"` // mqtt.enabled is false
		URL       string   `json:"url"`           // without its secrets
		Connected bool     `json:"connected"`
		Problem   string   `json:"problem,omitempty"` // why events cannot go out
		Refused   []string `json:"refused,omitempty"` // what the broker does not take, though events can go out
		Lag       string   `json:"lag,omitempty"`     // why the link does not keep up with the readers
	} `json:"broker"`
	Spool   Spool    `json:"spool"` // the broker's
	Webhook *Webhook `json:"webhook,omitempty"`
	Site
	Readers []ReaderOverview  `json:"readers"`
	Recent  []json.RawMessage `json:"recent"` // the last events, the newest first
}

// Spool is the backlog of one output.
type Spool struct {
	Events   int64  `json:"events"`
	Bytes    int64  `json:"bytes"`
	Dropped  int64  `json:"dropped"`
	Degraded string `json:"degraded,omitempty"`
}

// Webhook is the webhook's part of an Overview.
type Webhook struct {
	URL     string `json:"url"`               // only its scheme and host
	Problem string `json:"problem,omitempty"` // why events wait
	Lag     string `json:"lag,omitempty"`     // why it does not keep up with the readers
	Spool   Spool  `json:"spool"`
}

// ReaderOverview is one reader's part of an Overview.
type ReaderOverview struct {
	Name    string `json:"name"`
	Address string `json:"address"`
	ReaderStatus
	Present int   `json:"present"`
	Rate    []int `json:"rate"` // reads in each of the last whole seconds, the oldest first
}

// Site is the part of an Overview that spans all readers.
type Site struct {
	Zones     []Zone   `json:"zones,omitempty"` // none while location is off
	Portals   []Portal `json:"portals,omitempty"`
	Passes    []Pass   `json:"passes,omitempty"` // the latest, the newest first
	Rules     []Rule   `json:"rules,omitempty"`
	StateFile struct {
		Damaged bool   `json:"damaged,omitempty"` // some of it could not be read at the start
		Problem string `json:"problem,omitempty"` // why it cannot be written
	} `json:"state_file"`
}

// Zone is one zone's part of an Overview.
type Zone struct {
	Name     string `json:"name"`
	Tags     int    `json:"tags"`
	Entries  int64  `json:"entries"`  // moves into it since the start
	Watching bool   `json:"watching"` // one of its readers is online and scanning
}

// Portal is one portal's part of an Overview.
type Portal struct {
	Name       string      `json:"name"`
	InView     int         `json:"in_view"` // tags that it is following
	Evicted    int64       `json:"evicted"`
	Directions []Direction `json:"directions"`
}

// Direction counts what has passed a portal one way since the start. A portal with one zone has no From and To.
type Direction struct {
	From   string `json:"from,omitempty"`
	To     string `json:"to,omitempty"`
	Passes int64  `json:"passes"`
	Tags   int64  `json:"tags"`
}

// Pass is a portal.passed in brief.
type Pass struct {
	Time   event.Time `json:"time"`
	Portal string     `json:"portal"`
	From   string     `json:"from,omitempty"`
	To     string     `json:"to,omitempty"`
	Total  int        `json:"total"`
}

// Rule is one rule's part of an Overview.
type Rule struct {
	Name      string     `json:"name"`
	When      event.Type `json:"when"`
	Fired     int64      `json:"fired"`
	LastFired event.Time `json:"last_fired,omitzero"`
	Cooldown  int64      `json:"cooldown"`          // events that its cooldown held back
	Loop      int64      `json:"loop"`              // events that were held back to end a loop
	Failed    int64      `json:"failed"`            // commands
	Problem   string     `json:"problem,omitempty"` // why its last command failed
}
