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
	traits() traits
	// parse checks what follows the scheme, and returns it in its usual spelling.
	// Its error says what is needed.
	parse(target string) (string, error)
	// open returns once the reader can be spoken to. It gives up when ctx ends, or in a bounded time.
	open(ctx context.Context, d *Dialer, e Endpoint) (readers.Link, error)
}

// traits is what the rest of the agent has to know of a kind.
type traits struct {
	name    readers.LinkKind
	example string // a whole address, for messages
	device  bool   // the target is a device file of this machine
	baud    bool   // the serial speed is ours to set
	bus     bool   // several readers may share it
}

// kinds is the one list of them, in the order in which messages name them.
var kinds = []kind{
	serialKind{}, tcpKind{}, tlsKind{}, rfc2217Kind{}, listenKind{}, bluetoothKind{}, inputKind{},
	canKind{}, slcanKind{}, slcanOverTCPKind{},
}

// findKind returns nil if there is no kind of that name.
func findKind(name readers.LinkKind) kind {
	for _, k := range kinds {
		if k.traits().name == name {
			return k
		}
	}
	return nil
}

func (a Address) traits() traits {
	if k := findKind(a.Kind); k != nil {
		return k.traits()
	}
	return traits{}
}

// examples returns an address of each wanted kind, as a list in words.
func examples(wanted func(readers.LinkKind) bool) string {
	var list []string
	for _, k := range kinds {
		if t := k.traits(); wanted(t.name) {
			list = append(list, t.example)
		}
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
	target, zone, zoned := strings.Cut(strings.TrimSuffix(target, "/"), "%")
	target = strings.ToLower(target)
	if zoned { // an interface's name keeps its case, and follows % or, as in a URL, %25
		if name, escaped := strings.CutPrefix(zone, "25"); escaped && !strings.HasPrefix(name, "]") {
			zone = name
		}
		target += "%" + zone
	}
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
