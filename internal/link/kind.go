package link

import (
	"context"
	"errors"
	"net"
	"strconv"
	"strings"

	"github.com/rfid-agent/rfid-agent/readers"
)

// kind is one way to reach a reader.
type kind interface {
	// example returns a whole address, for messages.
	example() string
	// parse checks what follows the scheme, and returns it in its usual spelling.
	// Its error says what is needed.
	parse(target string) (string, error)
	// open returns once the reader can be spoken to. It gives up when ctx ends, or in a bounded time.
	open(ctx context.Context, d *Dialer, e Endpoint) (readers.Link, error)
}

// allKinds is in the order in which messages list them.
var allKinds = []readers.LinkKind{
	readers.Serial, readers.TCP, readers.TLS, readers.RFC2217, readers.Listen, readers.Bluetooth,
	readers.CAN, readers.SLCAN, readers.SLCANOverTCP,
}

var kinds = map[readers.LinkKind]kind{
	readers.Serial:       serialKind{},
	readers.TCP:          tcpKind{},
	readers.TLS:          tlsKind{},
	readers.RFC2217:      rfc2217Kind{},
	readers.Listen:       listenKind{},
	readers.Bluetooth:    bluetoothKind{},
	readers.CAN:          canKind{},
	readers.SLCAN:        slcanKind{},
	readers.SLCANOverTCP: slcanOverTCPKind{},
}

// examples returns an address of each kind, as a list in words.
func examples(names []readers.LinkKind) string {
	var list []string
	for _, name := range names {
		list = append(list, kinds[name].example())
	}
	if last := len(list) - 1; last > 0 {
		return strings.Join(list[:last], ", ") + " or " + list[last]
	}
	return strings.Join(list, "")
}

// networkKind is a kind whose addresses may leave their port to the protocol.
type networkKind interface {
	kind
	hasPort(target string) bool
}

// hostPort is embedded in the kinds whose target is host:port.
type hostPort struct{}

func (h hostPort) parse(target string) (string, error) {
	target = strings.ToLower(strings.TrimSuffix(target, "/"))
	whole := target
	if !h.hasPort(target) {
		whole += ":1"
	}
	host, port, err := net.SplitHostPort(whole)
	if err != nil || host == "" || !validPort(port) {
		return "", errors.New("needs a host and a port")
	}
	return target, nil
}

// hasPort looks past the colons of an IPv6 address, which is in brackets.
func (hostPort) hasPort(target string) bool {
	return strings.LastIndexByte(target, ':') > strings.LastIndexByte(target, ']')
}

func validPort(port string) bool {
	n, err := strconv.Atoi(port)
	return err == nil && n >= 1 && n <= 65535
}
