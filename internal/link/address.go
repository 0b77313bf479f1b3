// Package link opens the connection to a reader. Each kind of link has a file of its own.
package link

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/rfid-agent/rfid-agent/internal/userfile"
	"github.com/rfid-agent/rfid-agent/readers"
)

// Address is where a reader is.
type Address struct {
	Kind   readers.LinkKind
	Target string // what follows the scheme: a device, host:port, an interface or a Bluetooth address
}

// DeviceAddress returns the address of a protocol's reader on a serial port.
func DeviceAddress(p *readers.Protocol, device string) Address {
	if p.OnBus() {
		return Address{Kind: readers.SLCAN, Target: device}
	}
	return Address{Kind: readers.Serial, Target: device}
}

// HostAddress returns the address of a protocol's reader behind a TCP port.
func HostAddress(p *readers.Protocol, hostPort string) Address {
	if p.OnBus() {
		return Address{Kind: readers.SLCANOverTCP, Target: hostPort}
	}
	return Address{Kind: readers.TCP, Target: hostPort}
}

// UnmarshalText implements encoding.TextUnmarshaler. The port may be missing until For supplies it.
func (a *Address) UnmarshalText(text []byte) error {
	scheme, target, found := strings.Cut(strings.TrimSpace(string(text)), "://")
	if !found {
		scheme, target = string(readers.Serial), scheme
		if strings.Contains(target, "/dev/input/") {
			scheme = string(readers.Input)
		}
	}
	if strings.ContainsAny(scheme, userfile.Quotes) || hasStrayQuotes(target) {
		return errors.New("has quotation marks inside its value; take them out")
	}
	name := readers.LinkKind(strings.ToLower(scheme))
	k := findKind(name)
	if k == nil {
		return errUnknownKind()
	}
	target, err := k.parse(target)
	switch {
	case err != nil && !found:
		return errUnknownKind()
	case err != nil:
		return fmt.Errorf("%w, such as %s", err, k.traits().example)
	}
	*a = Address{Kind: name, Target: target}
	return nil
}

// hasStrayQuotes reports whether quotes got into a value, as they do from an environment file or
// a web page. A device's name may hold an apostrophe, and a file that exists is taken as it is.
func hasStrayQuotes(target string) bool {
	enclosed := strings.Trim(target, userfile.Quotes) != target
	if !enclosed && (strings.Contains(target, "/") || !strings.ContainsAny(target, userfile.Quotes)) {
		return false
	}
	_, err := os.Lstat(target)
	return err != nil
}

func errUnknownKind() error {
	return errors.New("must be a serial device such as COM3, or look like " + examples(func(readers.LinkKind) bool { return true }))
}

// For returns the address as a reader of this protocol has it: with the protocol's port, if it names none.
// It fails if the protocol does not take this kind of link.
func (a Address) For(p *readers.Protocol) (Address, error) {
	if !p.Takes(a.Kind) {
		what := "a link that " + p.Name + " takes"
		if p.OnBus() {
			what = "a CAN bus for " + p.Name
		}
		return a, fmt.Errorf("must be %s: %s", what, examples(p.Takes))
	}
	if k, ok := findKind(a.Kind).(networkKind); ok && !k.hasPort(a.Target) {
		if p.Ports[a.Kind] == 0 {
			return a, fmt.Errorf("needs a host and a port, such as %s", k.traits().example)
		}
		a.Target = fmt.Sprintf("%s:%d", a.Target, p.Ports[a.Kind])
	}
	return a, nil
}

// IsCAN reports whether the address is a bus, which several readers may share.
func (a Address) IsCAN() bool { return a.traits().bus }

// IsDevice reports whether Target is a device file of this machine.
func (a Address) IsDevice() bool { return a.traits().device }

// HasBaud reports whether the serial speed is ours to set.
func (a Address) HasBaud() bool { return a.traits().baud }

func (a Address) String() string {
	if a.Kind == readers.Serial || a.Kind == "" {
		return a.Target
	}
	return string(a.Kind) + "://" + a.Target
}
