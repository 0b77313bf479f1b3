package link

import (
	"context"
	"errors"
	"io"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/rfid-agent/rfid-agent/readers"
)

// listenKind is a serial server or reader that dials in.
type listenKind struct{ hostPort }

func (listenKind) traits() traits {
	return traits{name: readers.Listen, example: "listen://0.0.0.0:4001"}
}

func (k listenKind) parse(target string) (string, error) {
	if strings.HasPrefix(target, ":") {
		target = "0.0.0.0" + target
	}
	return k.hostPort.parse(target)
}

func (listenKind) open(ctx context.Context, d *Dialer, e Endpoint) (readers.Link, error) {
	return d.openStream(ctx, e, func(ctx context.Context, e Endpoint) (io.ReadWriteCloser, error) {
		port, err := d.orStandIn(d.awaitCaller)(ctx, e)
		if err != nil {
			return nil, err
		}
		return allowTelnet(port, e), nil
	})
}

func (d *Dialer) awaitCaller(ctx context.Context, e Endpoint) (io.ReadWriteCloser, error) {
	patience := firstWait
	if d.Patient {
		patience = laterWait
	}
	l, err := d.listeners.get(ctx, e, d.Log, patience)
	if err != nil {
		return nil, err
	}
	return l.next(ctx)
}

// Network is an IP address or a range of them.
type Network struct{ netip.Prefix }

// UnmarshalText implements encoding.TextUnmarshaler.
func (n *Network) UnmarshalText(text []byte) error {
	value := strings.TrimSpace(string(text))
	if ip, err := netip.ParseAddr(value); err == nil {
		n.Prefix = netip.PrefixFrom(ip.Unmap(), ip.Unmap().BitLen())
		return nil
	}
	prefix, err := netip.ParsePrefix(value)
	if err != nil {
		return errors.New(`must be an IP address such as "192.0.2.7", or a network such as "192.0.2.0/28", with no name or port`)
	}
	n.Prefix = prefix.Masked()
	return nil
}

// CheckFrom reports whether a list of who may connect suits the address.
func (a Address) CheckFrom(from []Network) error {
	host := (&url.URL{Host: a.Target}).Hostname()
	ip, _ := netip.ParseAddr(host) // a name is not loopback
	switch {
	case a.Kind != readers.Listen && len(from) > 0:
		return errors.New("is only for a listen:// address")
	case a.Kind == readers.Listen && len(from) == 0 && host != "localhost" && !ip.IsLoopback():
		return errors.New("must list who may connect, such as 192.0.2.7, since whoever connects is taken for the reader")
	}
	return nil
}

func admits(from []Network, ip netip.Addr) bool {
	if len(from) == 0 {
		return ip.IsLoopback()
	}
	return slices.ContainsFunc(from, func(n Network) bool { return n.Contains(ip.WithZone("")) })
}
