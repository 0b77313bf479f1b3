// Package catalog presents the command declarations: to the router, to subscribers and to people.
package catalog

import (
	"slices"
	"strings"
	"sync"

	"github.com/google/jsonschema-go/jsonschema"

	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/readers"
)

// portable names the commands that every reader knows of, if only to say that it cannot do them.
var portable = []string{
	"get_info", "get_inputs", "get_clock", "inventory", "read_tag", "start_inventory", "stop_inventory", "beep",
	"reboot", "set_output", "set_clock", "write_tag", "write_epc", "lock_tag", "kill_tag", "factory_reset", "raw",
}

// Commands lists all that a reader of this protocol can do, by name.
func Commands(p *readers.Protocol) []readers.Command {
	commands := slices.Concat(p.Commands, ownCommands)
	slices.SortFunc(commands, func(a, b readers.Command) int { return strings.Compare(a.Name, b.Name) })
	return commands
}

// Find returns a command, or why there is none.
func Find(p *readers.Protocol, name string) (readers.Command, error) {
	var names []string
	for _, c := range slices.Concat(p.Commands, ownCommands) {
		if c.Name == name {
			return c, nil
		}
		names = append(names, c.Name)
	}
	if slices.Contains(portable, name) {
		return readers.Command{}, readers.Unsupported.Errorf("a reader of protocol %s cannot do %s", p.Name, name)
	}
	return readers.Command{}, readers.UnknownCommand.Errorf(
		"protocol %s has no such command; %s (`rfid-agent commands %[1]s` lists them all)", p.Name, schema.Suggest(name, names))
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
