package link

import (
	"context"
	"errors"
	"strings"

	"github.com/rfid-agent/rfid-agent/readers"
)

// inputKind is a USB reader or scanner that types. Its link carries the typed text in UTF-8.
type inputKind struct{}

func (inputKind) traits() traits {
	return traits{name: readers.Input, example: "input:///dev/input/event3", device: true}
}

func (inputKind) parse(target string) (string, error) {
	if !strings.HasPrefix(target, "/") {
		return "", errors.New("needs an input device")
	}
	return target, nil
}

func (inputKind) open(ctx context.Context, d *Dialer, e Endpoint) (readers.Link, error) {
	return d.openStream(ctx, e, d.orStandIn(dialInput))
}
