// Package broker is an embedded MQTT broker for the demo, and for tests that need only Go.
// It lets anyone in, and drops messages for a slow subscriber.
package broker

import (
	"errors"
	"fmt"
	"log/slog"
	"net"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/hooks/auth"
	"github.com/mochi-mqtt/server/v2/listeners"
)

// A Broker serves MQTT 5 and 3.1.1 on one TCP address.
type Broker struct {
	server *mqtt.Server
	addr   string
}

// Start listens on host:port. Port 0 picks a free one.
func Start(listen string) (*Broker, error) {
	l, err := net.Listen("tcp", listen)
	if err != nil {
		return nil, fmt.Errorf("start the embedded broker: %w", err)
	}
	server := mqtt.New(&mqtt.Options{Logger: slog.New(slog.DiscardHandler)})
	err = errors.Join(server.AddHook(new(auth.AllowHook), nil), server.AddHook(new(turns), nil),
		server.AddListener(listeners.NewNet("tcp", l)), server.Serve())
	if err != nil {
		l.Close()
		return nil, fmt.Errorf("start the embedded broker: %w", err)
	}
	return &Broker{server, l.Addr().String()}, nil
}

// Addr returns the host:port that it listens on.
func (b *Broker) Addr() string { return b.addr }

// Close disconnects every client and stops. Call it once.
func (b *Broker) Close() error { return b.server.Close() }
