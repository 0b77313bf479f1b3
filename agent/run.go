package agent

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/internal/service"
	"github.com/rfid-agent/rfid-agent/readers"
)

// Options is what a program adds to the agent that it runs.
type Options struct {
	// Protocols are offered to the config beside the built-in ones. Each needs a Name, Links and New.
	Protocols []*readers.Protocol
	// OnEvent, if set, is given each event that is published, in order and on one goroutine. If it falls more
	// than 10,000 events behind, it misses the newer ones, and an agent.gap event then tells it how many.
	OnEvent func(event.Event)
}

// Run does what `rfid-agent run -c configFile` does, until ctx ends. It returns after the last call of OnEvent.
func Run(ctx context.Context, configFile string, o Options) error {
	all, err := withBuiltIn(o.Protocols)
	if err != nil {
		return err
	}
	var events *observer
	defer func() { events.close() }()
	load := func() (*config.Config, error) { return config.Load(configFile, all...) }
	return service.Run(ctx, load, func(c *config.Config, log *slog.Logger) (service.Agent, error) {
		if o.OnEvent != nil {
			events = newObserver(c.Agent.ID, o.OnEvent)
		}
		return start(c, "embedded", log, nil, events)
	})
}

func withBuiltIn(further []*readers.Protocol) ([]*readers.Protocol, error) {
	all := slices.Clone(protocols.All)
	for _, p := range further {
		switch {
		case p == nil || p.Name == "" || len(p.Links) == 0 || p.New == nil:
			return nil, errors.New("each further protocol needs a Name, Links and New")
		case slices.ContainsFunc(all, func(other *readers.Protocol) bool { return strings.EqualFold(other.Name, p.Name) }):
			return nil, fmt.Errorf("there are two protocols named %q", p.Name)
		case p.Options == nil:
			p = new(*p)
			p.Options = func() any { return new(readers.Nothing) }
		}
		all = append(all, p)
	}
	return all, nil
}
