// Package catalog presents the command declarations: to the router, to subscribers and to people.
package catalog

import (
	"slices"
	"strings"
	"sync"

	"github.com/google/jsonschema-go/jsonschema"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/readers"
)

// portable names the commands that every reader knows of, if only to say that it cannot do them.
var portable = []string{
	"get_info", "get_inputs", "get_clock", "get_present", "inventory", "read_tag", "start_inventory", "stop_inventory", "beep",
	"reboot", "set_output", "set_clock", "write_tag", "write_epc", "lock_tag", "kill_tag", "factory_reset", "raw",
}

// Present is the result of get_present.
type Present struct {
	Total    int          `json:"total"`
	Watching bool         `json:"watching" doc:"False while the reader is offline, stopped or busy: the list is then as it last saw it."`
	Tags     []PresentTag `json:"tags"`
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

type presentLimit struct {
	Limit int `json:"limit" default:"1000" range:"0..2000" doc:"The most tags to list, the last seen first."`
}

// GetPresent is the one command that the agent answers itself. It runs on a function that lists the tags.
var GetPresent = readers.Declare("get_present", readers.Read, "", "List the tags that are in the field now.",
	func(list func(limit int) (Present, error), a presentLimit) (Present, error) { return list(a.Limit) })

// Commands lists all that a reader of this protocol can do, by name.
func Commands(p *readers.Protocol) []readers.Command {
	commands := slices.Concat(p.Commands, []readers.Command{GetPresent})
	slices.SortFunc(commands, func(a, b readers.Command) int { return strings.Compare(a.Name, b.Name) })
	return commands
}

// Find returns a command, or why there is none.
func Find(p *readers.Protocol, name string) (readers.Command, error) {
	if name == GetPresent.Name {
		return GetPresent, nil
	}
	var names []string
	for _, c := range p.Commands {
		if c.Name == name {
			return c, nil
		}
		names = append(names, c.Name)
	}
	if slices.Contains(portable, name) {
		return readers.Command{}, readers.Unsupported.Errorf("a reader of protocol %s cannot do %s", p.Name, name)
	}
	return readers.Command{}, readers.UnknownCommand.Errorf("protocol %s has no such command; %s", p.Name, schema.Suggest(name, names))
}

var payloads sync.Map // by protocol, so that its readers share one

// JSON returns the payload of a reader's catalog topic.
func JSON(p *readers.Protocol) []byte {
	type entry struct {
		Name    string             `json:"name"`
		Level   readers.Level      `json:"level"`
		Summary string             `json:"summary"`
		Args    *jsonschema.Schema `json:"args"`
	}
	if payload, ok := payloads.Load(p); ok {
		return payload.([]byte)
	}
	catalog := struct {
		Protocol string  `json:"protocol"`
		Commands []entry `json:"commands"`
	}{Protocol: p.Name}
	for _, c := range Commands(p) {
		catalog.Commands = append(catalog.Commands, entry{c.Name, c.Level, c.Summary, schema.JSON(c.Args)})
	}
	payload := envelope.JSON(catalog)
	payloads.Store(p, payload)
	return payload
}
