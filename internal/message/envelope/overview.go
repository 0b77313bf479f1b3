package envelope

import "encoding/json"

// Overview is the whole agent at a glance, for the status page and the readiness check.
type Overview struct {
	ID string `json:"id"`
	AgentStatus
	Broker struct {
		URL       string   `json:"url"` // without its secrets
		Connected bool     `json:"connected"`
		Problem   string   `json:"problem,omitempty"` // why events cannot go out
		Refused   []string `json:"refused,omitempty"` // what the broker does not take, though events can go out
		Lag       string   `json:"lag,omitempty"`     // why the link does not keep up with the readers
	} `json:"broker"`
	Spool struct {
		Events   int64  `json:"events"`
		Bytes    int64  `json:"bytes"`
		Dropped  int64  `json:"dropped"`
		Degraded string `json:"degraded,omitempty"`
	} `json:"spool"`
	Readers []ReaderOverview  `json:"readers"`
	Recent  []json.RawMessage `json:"recent"` // the last events, the newest first
}

// ReaderOverview is one reader's part of an Overview.
type ReaderOverview struct {
	Name    string `json:"name"`
	Address string `json:"address"`
	ReaderStatus
	Present int   `json:"present"`
	Rate    []int `json:"rate"` // reads in each of the last whole seconds, the oldest first
}
