package config

import (
	"errors"
	"fmt"
	"slices"

	"github.com/rfid-agent/rfid-agent/internal/message/catalog"
	"github.com/rfid-agent/rfid-agent/readers"
)

// Action is a command that the config runs by itself.
type Action struct {
	Command string         `json:"command" doc:"A name from the reader's catalogue."`
	Args    map[string]any `json:"args,omitempty" doc:"Its arguments."`
}

// Prepare checks the action as a command from the broker is checked, and refuses a destructive one.
func (a Action) Prepare(p *readers.Protocol) (readers.Call, error) {
	declared, err := catalog.Find(p, a.Command)
	if err != nil {
		return readers.Call{}, err
	}
	if !slices.ContainsFunc(p.Commands, func(c readers.Command) bool { return c.Name == a.Command }) {
		return readers.Call{}, errors.New("is answered by the agent and does nothing to a reader; leave it out")
	}
	call, err := declared.Prepare(a.Args)
	if err == nil && call.Level == readers.Destructive {
		err = fmt.Errorf("%s is a destructive command, which never runs by itself; send it by hand", a.Command)
	}
	return call, err
}
