package link

import (
	"context"
	"errors"
	"strings"

	"github.com/rfid-agent/rfid-agent/internal/link/canbus"
	"github.com/rfid-agent/rfid-agent/readers"
)

// canKind is a SocketCAN interface.
type canKind struct{}

func (canKind) traits() traits {
	return traits{name: readers.CAN, example: "can://can0", bus: true}
}

func (canKind) parse(target string) (string, error) {
	if target == "" || strings.ContainsAny(target, "/ :") {
		return "", errors.New("needs a network interface")
	}
	return target, nil
}

func (canKind) open(ctx context.Context, d *Dialer, e Endpoint) (readers.Link, error) {
	o := d.busOptions(e)
	o.Interface = e.Address.Target
	return d.buses.Open(ctx, o)
}

func (d *Dialer) busOptions(e Endpoint) canbus.Options {
	return canbus.Options{
		Address: e.Address.String(), Bitrate: e.Bitrate, Source: e.Source, Node: e.Node, Claimed: e.Neighbours,
		Identity: d.Identity, Trace: d.Trace, Log: d.Log,
	}
}
